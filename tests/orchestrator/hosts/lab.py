"""Network-namespace hosts for tests, each with its own address and a real sshd."""

import contextlib
import ctypes
import os
import secrets
import shutil
import subprocess
import sys
from pathlib import Path

from tests.harness import ROOT

TWO = {"cells": 2}


class Lab:
    """Host 0 is at 10.77.0.1; cells 0 and 1 are on hosts 1 and 2."""

    def __init__(self, folder):
        self.name, self.hosts = f"test{secrets.token_hex(3)}", folder / "hosts.toml"
        self.folder = folder
        self._env = os.environ | {
            "LAB": self.name,
            "LAB_DIR": str(folder),
            "PYTHON": sys.executable,
        }

    def script(self, *words):
        subprocess.run(
            [ROOT / "deploy/lab.sh", *words],
            env=self._env,
            check=True,
            capture_output=True,
            timeout=60,
        )

    def on(self, host):
        return "ip", "netns", "exec", f"{self.name}-{host}"

    @contextlib.contextmanager
    def inside(self, host):
        """The sockets, threads and processes that the test makes meanwhile are on that host."""
        enter = ctypes.CDLL(None).setns
        with (
            Path("/proc/thread-self/ns/net").open() as home,
            Path(f"/run/netns/{self.name}-{host}").open() as there,
        ):
            assert enter(there.fileno(), 0) == 0
            try:
                yield
            finally:
                assert enter(home.fileno(), 0) == 0

    def named(self, host, hosts_file, hostname="nameless"):
        """Like `on`, with its own host name and /etc/hosts.

        Other names are asked of the host's own loopback.
        """
        (self.folder / "resolv.conf").write_text(
            "nameserver 127.0.0.1\noptions timeout:30 attempts:1\n"
        )
        mounts = 'mount --bind "$1" /etc/hosts && mount --bind "$2" /etc/resolv.conf'
        script = f'{mounts} && hostname "$3" && shift 3 && exec "$@"'
        files = hosts_file, self.folder / "resolv.conf"
        return (
            *self.on(host),
            "unshare",
            "--mount",
            "--uts",
            "sh",
            "-c",
            script,
            "sh",
            *files,
            hostname,
        )

    def sshd(self, shell, host, *settings):
        """Start a second sshd on that host, at port 2222 and with these lines of sshd_config."""
        options = [
            f"-o{setting}" for setting in (f"ListenAddress=10.77.0.{host + 1}:2222", *settings)
        ]
        words = shutil.which("sshd"), "-D", "-e", "-f", self.folder / "sshd_config", *options
        server = shell.program(*self.on(host), *words)
        server.says("Server listening")
        return server

    def configure_ssh(self, *lines):
        """Put `lines` before the lab's ssh_config, and return the options that make ssh read it."""
        config = self.folder / "ssh_config"
        config.write_text("\n".join([*lines, "Host *", config.read_text()]))
        return ["-F", str(config)]

    def pids(self, host):
        return set(subprocess.check_output(["ip", "netns", "pids", f"{self.name}-{host}"]).split())

    def launch(self, shell, *settings, options=()):
        return shell.launch(
            TWO, *settings, options=("--hosts", self.hosts, *options), prefix=self.on(0)
        )

    def firewall(self, host, rules):
        subprocess.run([*self.on(host), "nft", "-f", "-"], input=rules, text=True, check=True)

    def cut(self, host, match=""):
        chains = (
            f"chain {hook} {{ type filter hook {hook} priority 0; {match} drop; }}\n"
            for hook in ("input", "output")
        )
        self.firewall(host, f"table inet cut {{\n{''.join(chains)}}}\n")
