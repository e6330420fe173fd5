"""Send the log of a process that was started by hand to the orchestrator, which keeps it in the run's folder."""

import logging

from sduscb.process.control import ControlLine

LOG_FORMAT = "%(asctime)s %(message)s"


class LogForwarder(logging.Handler):
    """Each record goes out with the next heartbeat."""

    def __init__(self, line: ControlLine) -> None:
        super().__init__()
        self.setFormatter(logging.Formatter(LOG_FORMAT))
        self._line = line

    def emit(self, record: logging.LogRecord) -> None:
        self.add(self.format(record))

    def add(self, text: str) -> None:
        lines = text.encode(errors="backslashreplace").decode().splitlines()
        self._line.unsent_log.extend(line[:4000] for line in lines)
