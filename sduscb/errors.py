"""The errors that a user is meant to read. Anything else is a bug and keeps its traceback."""


class SduscbError(Exception):
    """A failure whose message is complete without a traceback.

    Attributes:
        exit_code: The status with which a command exits when this error ends it.
    """

    exit_code = 1


class InputError(SduscbError):
    """A file, option or setting that you gave cannot be used.

    The message names the cause, and the file and the line or key where there is one. Examples are
    an unknown scenario key, a damaged map, and a plug-in that cannot be imported. Trying again with
    the same input does not help.

    Attributes:
        exit_code: 2, the status with which a command exits when this error ends it.
    """

    exit_code = 2


class RunError(SduscbError):
    """A run could not start, or could not go on.

    The message names the process and the reason. Examples are a process that died or timed out, and
    a plug-in that raised an exception or broke a rule. In a run inside your own process, the
    plug-in's exception is this one's `__cause__`.

    Attributes:
        exit_code: 1, the status with which a command exits when this error ends it.
    """

    # A real-time run goes on without a node that failed, unless its error sets this because
    # starting that node again could not help.
    ends_run = False
