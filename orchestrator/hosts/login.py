"""One ssh connection to a host's agent.

It uses the system's ssh, so that the user's own configuration applies.
"""

import contextlib
import json
import os
import re
import selectors
import shlex
import shutil
import subprocess
import time
from pathlib import Path
from typing import Any

from orchestrator.hosts import ssh_settings
from orchestrator.hosts.agent import MARK
from orchestrator.hosts.children import TAIL_BYTES, describe_exit, last_error
from orchestrator.hosts.guard import Guard, kill_group
from orchestrator.hosts.inventory import Host

_TICK_S = 0.05
_JUMP = Path(__file__).parent / "jump"
# What ssh prints when sshd closes a connection at once, as it does beyond MaxStartups. It prints
# the same when a jump host fails for a lasting reason, but then that reason is printed too.
_DROPPED = re.compile(r"(?:kex|ssh)_exchange_identification|Connection (?:closed|reset) by")
_LASTING = re.compile(
    r"Permission denied|Host key|Could not resolve|open failed|connect to host|timed out|Too many"
)


class Login:
    """A running ssh command, and the bytes that go to and from the agent at its far end.

    Nothing here blocks for longer than a tick, because the far end may be gone.

    ssh gets the user's further `options` and the time-out `connect_s`, and its stderr goes to
    `log`. If `shared`, it may use a connection that the user already has open.

    Attributes:
        unsent: The bytes that wait to go to the agent. The caller appends to it.
        ended: Whether ssh has exited and all its output has been read.
        silent_s: The time since the agent last spoke, less any for which this process was
            suspended.
    """

    def __init__(
        self, host: Host, options: list[str], log: Path, connect_s: float, shared: bool
    ) -> None:
        self._host, self._log = host, log
        self.unsent = bytearray()
        self.ended = False
        self.silent_s = 0.0
        self._greeted = False
        self._unread = self._errors = b""
        self._chatter = b""  # the last line on stdout that was not the agent's
        self._woke = time.monotonic()

        ssh = shutil.which("ssh") or "ssh"
        for_hops = " ".join(ssh_settings.for_jump_hosts(ssh, shared))
        environment = os.environ | {"SDUSCB_SSH": ssh, "SDUSCB_SSH_OPTIONS": for_hops}
        if shutil.which("bash") and os.access(_JUMP / "ssh", os.X_OK):
            environment["PATH"] = os.pathsep.join([str(_JUMP), *os.get_exec_path()])
        options = ssh_settings.for_host(ssh, shared, options, connect_s)
        command = ["ssh", *options, "-T", "--", host.ssh]
        with contextlib.ExitStack() as stack:
            guard = stack.enter_context(contextlib.closing(Guard()))
            self._ssh = subprocess.Popen(
                [*command, _agent_command(host.python)],
                executable=ssh,
                bufsize=0,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                env=environment,
                start_new_session=True,
            )
            stack.enter_context(self._ssh)
            stack.callback(guard.watch, [])
            stack.callback(self._ssh.wait)
            stack.callback(kill_group, self._ssh.pid)
            guard.watch([self._ssh.pid])
            assert self._ssh.stdin and self._ssh.stdout and self._ssh.stderr
            self._stdin = self._ssh.stdin
            self._stdout = self._ssh.stdout
            self._stderr = self._ssh.stderr
            for pipe in (self._stdin, self._stdout, self._stderr):
                os.set_blocking(pipe.fileno(), False)
            self._open = [self._stdout, self._stderr]
            self._resources = stack.pop_all()

    def exchange(self) -> list[dict[str, Any]]:
        """Send some of `unsent`, and return the messages that have come from the agent."""
        # The pipes may stay open after ssh has exited, because a shared connection holds them too.
        exited = self._ssh.poll() is not None
        with selectors.PollSelector() as selector:
            for pipe in self._open:
                selector.register(pipe, selectors.EVENT_READ)
            if self.unsent and not self._stdin.closed:
                selector.register(self._stdin, selectors.EVENT_WRITE)
            ready = [key.fileobj for key, _ in selector.select(0 if exited else _TICK_S)]
        now = time.monotonic()
        self.silent_s, self._woke = self.silent_s + min(now - self._woke, 0.5), now
        if self._stdin in ready:
            try:
                del self.unsent[: self._stdin.write(self.unsent) or 0]
            except OSError:  # what ssh printed will say why
                self.hang_up()
        readable = [pipe for pipe in self._open if pipe in ready]
        for pipe in readable:
            if not (data := os.read(pipe.fileno(), 2**20)):
                self._open.remove(pipe)
            elif pipe is self._stdout:
                self._unread += data
            else:
                self._errors = (self._errors + data)[-TAIL_BYTES:]
                with contextlib.suppress(OSError), self._log.open("ab") as log:
                    log.write(data)
        self.ended = exited and not readable
        return self._parse()

    def hang_up(self) -> None:
        """End the agent's input, which tells it to clean up."""
        self._stdin.close()

    def close(self) -> None:
        """End ssh at once."""
        self._resources.close()

    @property
    def was_dropped(self) -> bool:
        """Whether an sshd on the way was only too busy to take this login."""
        errors = self._errors.decode(errors="replace")
        return (
            self._ssh.returncode == 255
            and bool(_DROPPED.search(errors))
            and not _LASTING.search(errors)
        )

    @property
    def was_denied(self) -> bool:
        """Whether a host refused the user's credentials."""
        return b"Permission denied" in self._errors

    def why_ended(self) -> str:
        """Say why the login has `ended`, for when the agent gave no reason of its own."""
        code, host = self._ssh.returncode, self._host
        errors = self._errors.decode(errors="replace")
        if code < 0:
            return f"ssh to {host.ssh} {describe_exit(code, errors)}"
        if code == 255:  # ssh's own failure
            # Behind a jump host, the last lines only follow from an earlier one.
            lines = errors.strip().splitlines()
            telling = next(filter(_LASTING.search, reversed(lines)), " ".join(lines[-2:]))
            cause = telling.strip()[:1000] or "the connection was closed, or the agent was killed"
            return f"ssh to {host.ssh} failed: {cause}"
        if self._greeted:
            return f"the agent on {host.ssh} {describe_exit(code, errors)} before the run was over"
        if code == 0:
            said = last_error(errors) or last_error(self._chatter.decode(errors="replace"))
            printed = f" and printed {said!r}" if said else ""
            return (
                f"the login to {host.ssh} ended without running {host.python}{printed}. "
                "Look for a login script or a ForceCommand there that replaces the command."
            )
        return (
            f"the command on {host.ssh} {describe_exit(code, errors).rstrip('.')}. "
            f"Is sduscb installed for {host.python} there?"
        )

    def _parse(self) -> list[dict[str, Any]]:
        """Return the agent's messages among the whole lines that have been read."""
        *lines, self._unread = self._unread.split(b"\n")
        messages = []
        for line in filter(None, lines):
            try:
                message = json.loads(line[len(MARK) :]) if line.startswith(MARK.encode()) else None
            except ValueError:  # something that a login script left running wrote into the line
                message = None
            if isinstance(message, dict):
                messages.append(message)
                self._greeted, self.silent_s = True, 0.0
            else:
                self._chatter = line
        return messages


def _agent_command(python: str) -> str:
    """Return the shell command that starts the agent with the interpreter `python`.

    A leading `~/` or `~user/` is left for the remote shell to expand, so that it works from any
    folder. The rest is quoted.

    Example:
        >>> print(_agent_command("~/my env/bin/python"))
        ~/'my env/bin/python' -P -m orchestrator.hosts.agent
    """
    home = re.match(r"(~[\w.-]*/)?", python)
    assert home is not None
    return f"{home[0]}{shlex.quote(python[home.end() :])} -P -m orchestrator.hosts.agent"
