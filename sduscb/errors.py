"""The errors that a user is meant to read. Anything else is a bug and keeps its traceback."""


class SduscbError(Exception):
    """A failure whose message is complete without a traceback."""

    exit_code = 1


class InputError(SduscbError):
    """A file, option or setting cannot be used. The message names the file, the place and the cause."""

    exit_code = 2


class RunError(SduscbError):
    """A run could not start or go on. The message names the process and the reason."""

    ends_run = False  # whether even a real-time run, which goes on without a node, must end for it
