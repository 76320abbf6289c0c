"""Log lines, as text or JSON, that neither flood nor hold the loop up."""

import json
import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from logging.handlers import QueueHandler, QueueListener
from queue import SimpleQueue

from reszo_online.text import printable


class _Text(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        when = self.formatTime(record, "%Y-%m-%d %H:%M:%S")
        lines = [f"{when} {record.levelname.lower()}: {record.getMessage()}"]
        if record.exc_info:
            lines += self.formatException(record.exc_info).split("\n")
        return "\n".join(map(printable, lines))


class _Json(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        when = datetime.fromtimestamp(record.created).astimezone()
        entry = {
            "time": when.isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "message": record.getMessage(),
            **getattr(record, "fields", {}),
        }
        if record.exc_info:
            entry["traceback"] = self.formatException(record.exc_info)
        return json.dumps(entry)


def json_error(message: str) -> str:
    """The log line of an error that comes before the log is set up."""
    return _Json().format(logging.makeLogRecord({"levelname": "ERROR", "msg": message}))


class _Stderr(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        with suppress(OSError, ValueError):  # a closed terminal or pipe
            # Looked up each time, as the progress display stands in for it.
            sys.stderr.write(record.getMessage() + "\n")
            sys.stderr.flush()


@contextmanager
def logging_to_stderr(as_json: bool) -> Iterator[None]:
    """Another thread does the writing, since a full pipe or a halted terminal would block."""
    lines: SimpleQueue[logging.LogRecord] = SimpleQueue()
    handler, writer = QueueHandler(lines), QueueListener(lines, _Stderr())
    handler.setFormatter(_Json() if as_json else _Text())
    root, own = logging.getLogger(), logging.getLogger("reszo_online")
    level = own.level
    own.setLevel(logging.INFO)
    root.addHandler(handler)
    writer.start()
    try:
        yield
    finally:
        root.removeHandler(handler)
        own.setLevel(level)
        writer.stop()
