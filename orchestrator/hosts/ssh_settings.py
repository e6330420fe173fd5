"""The settings of ssh on which a run depends, whatever the user's configuration says."""

import contextlib
import functools
import math
import re
import subprocess

# Every ssh on the way to a host gets these, and the inventory cannot change them.
_FIXED = {
    # The agent's command must run in the foreground, with its bytes unchanged in both directions.
    "RemoteCommand": "none",
    "SessionType": "default",
    "StdinNull": "no",
    "ForkAfterAuthentication": "no",
    "RequestTTY": "no",
    "PermitLocalCommand": "no",
    # Why a login failed is read from the last lines that ssh prints.
    "LogLevel": "INFO",
    "LogVerbose": "none",
    "VisualHostKey": "no",
    # As the master of a shared connection, it would end the user's own logins with the run.
    "ControlMaster": "no",
    # The scenario says for how long a host may be silent.
    "ServerAliveInterval": "0",
}
# Many logins would ask for the same forwarded port, as may one of the user's own.
_NO_FORWARDING = "-oClearAllForwardings=yes"
_NO_DISPLAY = "-oForwardX11=no"

_FLAGS = "-[46AaCfgKkMNnqsTtvXxYy]*"  # a word of ssh's flags that take no argument
_ASKS_TO_FORWARD = re.compile(rf"{_FLAGS}[LRDw]|(-o)?(?i:(local|remote|dynamic)forward|tunnel)\b")


def for_jump_hosts(ssh: str, shared: bool) -> list[str]:
    """Return the options for each ssh that leads to the host's, as `for_host` does."""
    return [*_fixed(ssh, shared), _NO_FORWARDING, _NO_DISPLAY]


def for_host(ssh: str, shared: bool, options: list[str], connect_s: float) -> list[str]:
    """Return the options with which the program `ssh` logs in to a host.

    If `shared`, it may use a connection that the user already has open. `options` are the
    inventory's `ssh_options`, and `connect_s` is the time-out for connecting.
    """
    # A flag outranks any -o, so those that would undo a fixed setting are taken out.
    options = [
        re.sub("[fMNnqst]", "", word) if re.fullmatch(_FLAGS, word) else word for word in options
    ]
    defaults = ["-oBatchMode=yes", f"-oConnectTimeout={math.ceil(connect_s)}"]
    defaults += ["-oConnectionAttempts=1", "-oForwardAgent=no", _NO_DISPLAY]
    if not any(map(_ASKS_TO_FORWARD.match, options)):  # it would clear those too
        defaults.append(_NO_FORWARDING)
    # Of an option that is given twice, ssh takes the first.
    return [*_fixed(ssh, shared), *(word for word in options if word != "-"), *defaults]


def _fixed(ssh: str, shared: bool) -> list[str]:
    return [*_known_to(ssh), *([] if shared else ["-oControlPath=none"])]


@functools.cache
def _known_to(ssh: str) -> list[str]:
    """Return the fixed settings as options, without those that the program `ssh` is too old for.

    `IgnoreUnknown` cannot do this, since it would replace the user's own list.
    """
    options = {name.lower(): f"-o{name}={value}" for name, value in _FIXED.items()}
    with contextlib.suppress(subprocess.TimeoutExpired):  # the login will report an ssh that hangs
        while True:
            # With -V it checks the options, and ends before it reads a file or connects.
            words = [ssh, *options.values(), "-V"]
            answer = subprocess.run(words, stdin=subprocess.DEVNULL, capture_output=True, timeout=5)
            unknown = re.search(rb"Bad configuration option: (\w+)", answer.stderr)
            if not (unknown and options.pop(unknown[1].decode().lower(), None)):
                break
    return list(options.values())
