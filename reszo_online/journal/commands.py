"""Send a command to a controller through its journal, so the file's permissions decide who may."""

import time
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

from reszo_online.command import Answer, Command
from reszo_online.journal import schema
from reszo_online.journal.lock import Lock, is_locked, peek_note
from reszo_online.journal.reader import JournalReader
from reszo_online.journal.schema import JournalError
from reszo_online.journal.writer import Journal
from reszo_online.status import State

POLL = 0.02
WITHDRAWN = Answer(False, "the controller did not take it up in time, so it was withdrawn")
_RELEASED = {"state": State.STOPPED, "reason": "resumed while no controller ran", "live": False}


def send(path: Path, command: Command, patience: float) -> Answer | None:
    """The controller's answer. A refused command never runs later.

    None if the controller began on the command and never said what came of it.
    """
    try:
        return _through_journal(path, command, patience)
    except JournalError as error:
        if command.name != "safe":
            raise
        try:
            return _through_file(path, patience)
        except OSError:
            raise error from None


def safe_request_files(journal: Path) -> tuple[Path, Path]:
    """Where `safe` waits when the journal is out of use, and its name while it is carried out."""
    return Path(f"{journal.resolve()}.safe"), Path(f"{journal.resolve()}.safe-taken")


def release(path: Path) -> dict[str, str] | None:
    """`resume` with no controller running: let the next one run. Returns the latch it cleared."""
    with JournalReader(path) as reader:
        latch: dict[str, str] | None = peek_note(path).get("latch") or reader.fact("latch")
        status = reader.fact("status")
    if latch:
        with Lock(path) as lock, Journal(path) as journal, journal.transaction():
            journal.set_fact("latch", None)
            journal.event("command", "resume")
            if status:
                journal.set_fact("status", status | _RELEASED)
            if note := lock.read_note():
                lock.write_note(note | {"latch": None})
    return latch


def _through_journal(path: Path, command: Command, patience: float) -> Answer | None:
    with schema.explained(path), closing(schema.connect(path, "mode=rw")) as db:
        schema.is_blank(db, path)
        if command.name == "safe":
            db.execute("PRAGMA busy_timeout = 500")
        insert = "INSERT INTO commands (time, name) VALUES (?, ?)"
        number = db.execute(insert, (time.time(), command.encode())).lastrowid

        def answer() -> str | None:
            rows = db.execute("SELECT answer FROM commands WHERE id = ?", (number,)).fetchall()
            return rows[0][0] if rows else schema.TAKEN

        try:
            _await(path, lambda: answer() is not None, patience)
        except BaseException:  # Ctrl-C takes a command back, unless that is `safe`
            if command.name == "safe":
                raise
            db.execute(_WITHDRAW, (WITHDRAWN.text, number))
            raise
        if answer() is None:
            db.execute(_WITHDRAW, (WITHDRAWN.text, number))
        _await(path, lambda: answer() != schema.TAKEN, patience)
        text = answer() or ""
    if text == schema.TAKEN:
        return None
    return Answer(text[:1] in ("", schema.OBEYED), text.removeprefix(schema.OBEYED))


_WITHDRAW = "UPDATE commands SET answer = ? WHERE id = ? AND answer IS NULL"


def _through_file(path: Path, patience: float) -> Answer | None:
    waiting, taken = safe_request_files(path)
    waiting.touch()
    _await(path, lambda: not waiting.exists(), patience)
    try:
        waiting.unlink()
    except FileNotFoundError:
        _await(path, lambda: not taken.exists(), patience)
        return None if taken.exists() else Answer(True)
    return WITHDRAWN


def _await(path: Path, done: Callable[[], bool], patience: float) -> None:
    deadline = time.monotonic() + patience
    while not done() and is_locked(path) and time.monotonic() < deadline:
        time.sleep(POLL)
