"""Replay the Dockerfile and compose.yaml without a container engine, in Linux's namespaces.

Each stage of the build is a folder that becomes the root. This machine's /usr and Python stand in
for the base image. An instruction or key that is not replayed fails the test.
"""

import os
import re
import secrets
import shlex
import shutil
import subprocess
import sys
import sysconfig
from dataclasses import dataclass, field
from pathlib import Path
from string import Template

import yaml

# A cold build downloads the dependencies, and compiles. A warm one borrows both from the tests.
COLD = bool(os.environ.get("SDUSCB_COLD_IMAGE"))
BASE_ENV = {"PATH": f"{sys.base_prefix}/bin:/usr/sbin:/usr/bin", "LANG": "C.UTF-8"}
BASE_FOLDERS = {"/usr": "/usr", sys.base_prefix: sys.base_prefix}  # by their places inside
if COLD:
    BASE_ENV |= {name: os.environ[name] for name in {"PIP_CERT", "PIP_INDEX_URL"} & {*os.environ}}
    BASE_FOLDERS |= {"/etc/ssl/certs": "/etc/ssl/certs"}
else:
    BASE_ENV |= {"PYTHONPATH": "/libraries", "PIP_NO_INDEX": "1", "PIP_NO_BUILD_ISOLATION": "0"}
    BASE_FOLDERS |= {"/libraries": sysconfig.get_path("purelib")}
DEVICES = "/dev/null", "/dev/urandom"
SERVICE_KEYS = {"image", "pull_policy", "build", "depends_on", "init", "command"}
SERVICE_KEYS |= {"environment", "read_only", "tmpfs", "volumes"}


@dataclass
class Image:
    root: Path
    env: dict = field(default_factory=BASE_ENV.copy)
    user: str = "root"
    workdir: str = "/"

    def __post_init__(self):
        for folder in ("/etc", "/proc", "/dev", "/tmp", "/root", "/home", *BASE_FOLDERS):
            self.path(folder).mkdir(parents=True, exist_ok=True)
        for name in ("bin", "sbin", "lib", "lib64"):
            self.path(name).symlink_to(f"usr/{name}")
        for name in (*DEVICES, "/etc/hosts", "/etc/resolv.conf"):
            self.path(name).touch()
        self.path("/etc/passwd").write_text("root:x:0:0::/root:/bin/sh\n")
        self.path("/etc/group").write_text("root:x:0:\n")
        self.path("/etc/nsswitch.conf").write_text(f"hosts: files{' dns' * COLD}\n")

    def path(self, inside):
        return self.root / inside.lstrip("/")

    def command(self, words, mounts=(), env=(), read_only=False):
        """Return the words that run `words` as the image's user, with a host name of their own.

        `mounts` are triples of a path outside, one inside, and "ro" or "rw".
        """
        accounts = (line.split(":") for line in self.path("/etc/passwd").read_text().splitlines())
        _, _, uid, gid, _, home, _ = next(each for each in accounts if each[0] == self.user)
        binds = [(self.root, "/", "ro" if read_only else "rw")]
        binds += [(outside, inside, "ro") for inside, outside in BASE_FOLDERS.items()]
        binds += [(each, each, "rw") for each in DEVICES]
        variables = [f"{k}={v}" for k, v in ({"HOME": home} | self.env | dict(env)).items()]
        steps = [("mount", "--bind", "-o", how, a, self.path(b)) for a, b, how in (*binds, *mounts)]
        steps += [("mount", "-t", "proc", "proc", self.path("/proc"))]
        steps += [("hostname", secrets.token_hex(6))]
        entering = "chroot", f"--userspec={uid}:{gid}", f"--groups={gid}", self.root
        steps += [(*entering, "env", "-i", "-C", self.workdir, *variables, *words)]
        script = "".join(f"{shlex.join(map(str, step))}\n" for step in steps) + "exit"
        return "unshare", "--mount", "--uts", "--pid", "--kill-child", "sh", "-ec", script


def build(context, dockerfile, folder, shell):
    """Return each stage of the build, of which the last is the image."""
    stages, named = [], {}
    for line in (context / dockerfile).read_text().replace("\\\n", " ").splitlines():
        match shlex.split(line, comments=True):
            case [] | ["ARG" | "CMD", *_]:
                pass
            case ["FROM", "${BASE}", *name]:
                stages.append(image := Image(folder / f"stage-{len(stages)}"))
                named |= {f"--from={each}": image for each in name[1:]}
            case ["COPY", ".", target]:
                for file in _files_sent(context):
                    (image.path(target) / file).parent.mkdir(parents=True, exist_ok=True)
                    shutil.copy(context / file, image.path(target) / file)
            case ["COPY", stage, source, target]:
                shutil.copytree(named[stage].path(source), image.path(target), symlinks=True)
            case ["ENV", *pairs]:
                expanded = (Template(pair).substitute(image.env) for pair in pairs)
                image.env |= dict(pair.split("=", 1) for pair in expanded)
            case ["RUN", *words]:
                if "--compile" in words and not COLD:
                    _seed(image.path(image.env["NUMBA_CACHE_DIR"]))
                network = [(each, each, "ro") for each in ("/etc/hosts", "/etc/resolv.conf") * COLD]
                run = image.command(["sh", "-c", line.removeprefix("RUN")], network)
                shell.program(*("unshare", "--net") * (not COLD), *run).ends(timeout=900)
            case ["USER", name]:
                image.user = name
            case ["WORKDIR", name]:
                image.workdir = name
            case _:
                raise NotImplementedError(line)
    return stages


def _files_sent(context):
    """Yield what .dockerignore lets through. The last rule for a file or its folders decides."""
    wildcards = {"**/": "(.*/)?", "*": "[^/]*"}
    rules = []
    for line in (context / ".dockerignore").read_text().splitlines():
        parts = re.split(r"(\*\*/|\*)", line.removeprefix("!"))
        pattern = "".join(wildcards.get(part, re.escape(part)) for part in parts)
        rules.append((f"{pattern}(/.*)?", line.startswith("!")))
    for file in (each.relative_to(context) for each in context.rglob("*") if each.is_file()):
        if [True, *(sent for rule, sent in rules if re.fullmatch(rule, str(file)))][-1]:
            yield file


def _seed(folder):
    """Put the tests' machine code where the build would compile it, as private as it would be."""
    others = shutil.ignore_patterns(".*", "*.done", "*.lock", "*.tmp.*")
    shutil.copytree(os.environ["NUMBA_CACHE_DIR"], folder, ignore=others)
    folder.chmod(0o700)


class Compose:
    """The services of a compose.yaml, each on a host of `lab`. Their files are kept in `folder`."""

    def __init__(self, file, folder, shell, lab):
        self.folder, self._shell, self._lab = folder, shell, lab
        described = yaml.safe_load(file.read_text())
        self.services = described["services"]
        assert {key for service in self.services.values() for key in service} <= SERVICE_KEYS
        how = self.services["prepare"]["build"]
        context = (file.parent / how["context"]).resolve()
        self.stages = build(context, how["dockerfile"], folder, shell)
        self.image, self.volumes = self.stages[-1], {}
        for service in self.services.values():
            for name, inside, *_ in (each.split(":") for each in service["volumes"]):
                assert name in described["volumes"]
                if name not in self.volumes:  # a new volume takes the owner that the image gives it
                    self.volumes[name] = folder / name
                    subprocess.run(["cp", "-a", self.image.path(inside), folder / name], check=True)
        lines = (f"10.77.0.{host} {name}\n" for host, name in enumerate(self.services, 1))
        (folder / "hosts").write_text("127.0.0.1 localhost\n" + "".join(lines))

    def start(self, name, words=None, env=()):
        service, mounts = self.services[name], [(self.folder / "hosts", "/etc/hosts", "ro")]
        for volume, inside, *how in (each.split(":") for each in service["volumes"]):
            mounts.append((self.volumes[volume], inside, *(how or ["rw"])))
        for inside in service["tmpfs"]:  # a plain folder, in which the test can look afterwards
            (scratch := self.folder / f"tmpfs-{secrets.token_hex(4)}").mkdir()
            scratch.chmod(0o1777)
            mounts.append((scratch, inside, "rw"))
        words, env = words or shlex.split(service["command"]), service["environment"] | dict(env)
        command = self.image.command(words, mounts, env, service["read_only"])
        return self._shell.program(*self._lab.on(list(self.services).index(name)), *command)

    def up(self, env=()):
        """Run every service to its end, after those that it depends on. Return their outputs."""
        started = {}
        for name, service in self.services.items():
            for earlier in service.get("depends_on", ()):
                started[earlier].ends(timeout=600)
            started[name] = self.start(name, env=env)
        return {name: command.ends(timeout=300) for name, command in started.items()}
