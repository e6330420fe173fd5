"""Send a process's log to the orchestrator, which keeps it in the run's folder.

Only a process that was started by hand does so. A launcher gathers its children's output itself.
"""

import logging

from sduscb.process.control import ControlLine

LOG_FORMAT = "%(asctime)s %(message)s"


class LogForwarder(logging.Handler):
    """A logging handler whose records go out with the control line's next heartbeat."""

    def __init__(self, line: ControlLine) -> None:
        super().__init__()
        self.setFormatter(logging.Formatter(LOG_FORMAT))
        self._line = line

    def emit(self, record: logging.LogRecord) -> None:
        """Queue one record of the log."""
        self.add(self.format(record))

    def add(self, text: str) -> None:
        """Queue `text`, with each line cut to the 4,000 characters that a message allows."""
        lines = text.encode(errors="backslashreplace").decode().splitlines()
        self._line.unsent_log.extend(line[:4000] for line in lines)
