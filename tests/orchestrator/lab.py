"""Network-namespace hosts for tests, each with its own address and a real sshd."""

import os
import secrets
import subprocess
import sys

from tests.harness import ROOT

TWO = {"cells": 2}


class Lab:
    """Host 0 is at 10.77.0.1; cells 0 and 1 are on hosts 1 and 2."""

    def __init__(self, folder):
        self.name, self.hosts = f"test{secrets.token_hex(3)}", folder / "hosts.toml"
        self._env = os.environ | {"LAB": self.name, "LAB_DIR": str(folder), "PYTHON": sys.executable}

    def script(self, *words):
        subprocess.run([ROOT / "deploy/lab.sh", *words], env=self._env, check=True, capture_output=True, timeout=60)

    def on(self, host):
        return "ip", "netns", "exec", f"{self.name}-{host}"

    def launch(self, shell, *settings, options=()):
        return shell.launch(TWO, *settings, options=("--hosts", self.hosts, *options), prefix=self.on(0))

    def firewall(self, host, rules):
        subprocess.run([*self.on(host), "nft", "-f", "-"], input=rules, text=True, check=True)

    def cut(self, host, match=""):
        chains = (
            f"chain {hook} {{ type filter hook {hook} priority 0; {match} drop; }}\n" for hook in ("input", "output")
        )
        self.firewall(host, f"table inet cut {{\n{''.join(chains)}}}\n")
