"""Send a command to a controller through its journal, so the file's permissions decide who may."""

import time
from contextlib import closing
from pathlib import Path

from reszo_online.journal import schema
from reszo_online.journal.lock import Lock, is_locked
from reszo_online.journal.reader import JournalReader
from reszo_online.journal.writer import Journal
from reszo_online.status import State

POLL = 0.02
_RELEASED = {"state": State.STOPPED, "reason": "resumed while no controller ran", "live": False}


def send(path: Path, name: str, patience: float) -> str | None:
    """The controller's answer: empty if it obeyed, or else why not. None if it gave none."""
    with schema.explained(path), closing(schema.connect(path, "mode=rw")) as db:
        schema.is_blank(db, path)
        sent = db.execute("INSERT INTO commands (time, name) VALUES (?, ?)", (time.time(), name))
        number, deadline = sent.lastrowid, time.monotonic() + patience
        while True:
            waiting = is_locked(path) and time.monotonic() < deadline
            rows = db.execute("SELECT answer FROM commands WHERE id = ?", (number,)).fetchall()
            answer: str | None = rows[0][0] if rows else None
            if answer is not None or not waiting:
                return answer
            time.sleep(POLL)


def release(path: Path) -> bool:
    """`resume` with no controller running: let the next one run. False if nothing held it."""
    with JournalReader(path) as reader:
        latch, status = reader.fact("latch"), reader.fact("status")
    if latch:
        with Lock(path), Journal(path) as journal, journal.transaction():
            journal.set_fact("latch", None)
            journal.event("command", "resume")
            if status:
                journal.set_fact("status", status | _RELEASED)
    return bool(latch)
