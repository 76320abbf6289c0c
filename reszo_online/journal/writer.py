"""Write a journal. The caller holds its lock."""

import json
import math
import sqlite3
import time
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Self

from reszo_online.arguments import Vector
from reszo_online.command import Answer
from reszo_online.journal import schema
from reszo_online.journal.lock import identity
from reszo_online.journal.schema import FLOAT, Checkpoint, JournalError, Outcome, Row

RESERVE = 1000  # sequence numbers set aside at a time, for exchanges that get no row
PRUNE = 5000  # the most rows deleted at a time, so that retention never holds the loop up
LOG_PAGES, PAGE_SIZE = 4000, 1024  # the log is recycled at this size; each commit logs whole pages
# Seconds to wait for another program's write lock: when the plant must go safe, and otherwise.
URGENT_WAIT, LONGEST_WAIT = 1.0, 5.0

# sqlite3 binds plain numbers, str and bytearray directly, and seeks an adapter for all else, None
# too. That took a third of a cycle's write. SQLite stores NaN as NULL.
_NULL = math.nan

_PUT = f"REPLACE INTO setpoints ({', '.join(Row._fields)}) VALUES "
_SENT = f"(?, ?, ?, ?, 'sent', ?{', NULL' * 5}, ?{', NULL' * 3})"
_DONE = f"({', '.join('?' * len(Row._fields))})"
_PUT_SENT, _PUT_DONE, _PUT_BOTH = _PUT + _SENT, _PUT + _DONE, f"{_PUT}{_DONE}, {_SENT}"


class Journal:
    """An outcome is held back until the next write, so that a cycle costs one transaction.

    The first write that fails raises JournalError and sets `failed`. Later ones do nothing, so
    that the plant can still be made safe.
    """

    def __init__(
        self, path: Path, sync: bool = False, clock: Callable[[], float] = time.time
    ) -> None:
        self.path, self.failed, self.clock = path, False, clock
        self.urgent: Callable[[], bool] = lambda: False
        self._synchronous = f"PRAGMA synchronous = {'FULL' if sync else 'NORMAL'}"
        self._done: tuple[Any, ...] = ()  # the row whose outcome is not stored yet
        with schema.explained(path):
            self._db = schema.connect(path, "mode=rwc")
            try:
                self._prepare()
            except BaseException:
                self._db.close()
                raise
        files = [Path(f"{path.resolve()}{ending}") for ending in ("", "-wal", "-shm")]
        self._files = {file: identity(file) for file in files}
        self._log = files[1]

    def _prepare(self) -> None:
        db = self._db
        blank = schema.is_blank(db, self.path)
        db.execute(f"PRAGMA page_size = {PAGE_SIZE}")
        db.execute("PRAGMA journal_mode = WAL")
        db.execute(self._synchronous)
        db.execute(f"PRAGMA wal_autocheckpoint = {LOG_PAGES}")
        db.execute(f"PRAGMA journal_size_limit = {LOG_PAGES * PAGE_SIZE * 5 // 4}")
        steps = [*schema.TABLES, f"PRAGMA application_id = {schema.APPLICATION_ID}"] * blank
        for version in range(max(schema.format_of(db), 1) + 1, schema.FORMAT + 1):
            steps += [*schema.MIGRATIONS[version], f"PRAGMA user_version = {version}"]
        if steps:
            db.executescript(";".join(["BEGIN", *steps, "COMMIT"]))
        last, reserved = db.execute(
            "SELECT (SELECT max(seq) FROM setpoints),"
            " (SELECT value FROM facts WHERE key = 'reserved_seq')"
        ).fetchone()
        self._last_row: int = last or 0
        self.seq = self._reserved = max(self._last_row, int(reserved or 0))
        self._cursor = db.cursor()
        db.execute("PRAGMA busy_timeout = 100")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with suppress(JournalError):
            self.flush()
        self._db.close()

    def check_files(self) -> None:
        """Raises JournalError if the journal was deleted or replaced, as writes would not."""
        if self.failed or all(identity(file) == was for file, was in self._files.items()):
            return
        with suppress(JournalError):  # a file that was only renamed keeps every row
            self.flush()
            self._write("PRAGMA wal_checkpoint(PASSIVE)").fetchall()
        self.failed = True
        for file, was in list(self._files.items())[1:]:
            if identity(file) == was:  # this log would corrupt any file that took the name
                with suppress(OSError):
                    file.unlink()
        raise JournalError(
            f"the journal {self.path} was deleted, moved or replaced while in use. Stop the "
            "controller before you touch its files, and run again."
        )

    def log_held_by_reader(self) -> float:
        """The megabytes of log that an open read keeps from being recycled, if that is many."""
        with suppress(OSError):
            if not self.failed and self._log.stat().st_size > 1.5 * LOG_PAGES * PAGE_SIZE:
                _, logged, copied = self._write("PRAGMA wal_checkpoint(PASSIVE)").fetchone()
                if logged - copied > LOG_PAGES:
                    return float(logged * PAGE_SIZE / 1e6)
        return 0.0

    def take_over(self) -> None:
        """Close the row that a killed process left with no outcome."""
        self._write(
            "UPDATE setpoints SET status = ? WHERE seq = ? AND status = ?",
            (Outcome.INTERRUPTED, self._last_row, Outcome.SENT),
        )

    def next_seq(self) -> int:
        """For a row that is stored before its setpoint is sent."""
        self.seq += 1
        return self.seq

    def sending(self, row: Row) -> None:
        """Store a setpoint that is about to be sent."""
        self._last_row = row.seq
        late = _NULL if row.lateness is None else row.lateness
        sent = (row.seq, row.time, str(row.state), _blob(row.setpoint), row.cycle, late)
        done, self._done = self._done, ()
        self._write(_PUT_BOTH if done else _PUT_SENT, (*done, *sent))

    def outcome(self, row: Row) -> None:
        """Store a whole row, along with the next write."""
        if self._done:
            self.flush()
        self._last_row = row.seq
        self._done = (
            row.seq,
            row.time,
            str(row.state),
            _blob(row.setpoint),
            str(row.status),
            row.cycle,
            _NULL if row.cost is None else row.cost,
            json.dumps(row.outputs) if row.outputs else _NULL,
            _NULL if row.applied is None else _blob(row.applied),
            _NULL if row.estimate is None else _blob(row.estimate),
            _NULL if row.round_trip is None else row.round_trip,
            _NULL if row.lateness is None else row.lateness,
            _NULL if row.note is None else row.note,
            _NULL if row.delivered is None else _blob(row.delivered),
            _NULL if row.own_cost is None else row.own_cost,
        )

    def flush(self) -> None:
        if self._done:
            done, self._done = self._done, ()
            self._write(_PUT_DONE, done)

    def spare_seq(self, above: int = 0) -> int:
        """For an exchange that gets no row beforehand. No restart will reuse the number."""
        self.seq = max(self.seq, above) + 1
        if self.seq > self._reserved:
            self._reserved = self.seq + RESERVE
            self.set_fact("reserved_seq", self._reserved)
        return self.seq

    @contextmanager
    def transaction(self, durable: bool = False) -> Iterator[None]:
        """Store the held outcome and all writes within, or none of them.

        A durable one, and all before it, would outlast a power cut once it has ended.
        """
        if self._db.in_transaction:
            yield
            return
        if durable:
            self._write("PRAGMA synchronous = FULL")
        self._write("BEGIN IMMEDIATE")
        try:
            self.flush()
            yield
            self._write("COMMIT")
        finally:
            with suppress(sqlite3.Error):
                self._db.rollback()
                if durable:
                    self._db.execute(self._synchronous)

    def set_fact(self, key: str, value: Any) -> None:
        self._write("REPLACE INTO facts VALUES (?, ?)", (key, json.dumps(value)))

    def event(self, kind: str, text: str) -> None:
        self._write(
            "INSERT INTO events (time, seq, kind, text) VALUES (?, ?, ?, ?)",
            (self.clock(), self._last_row, str(kind), text),
        )

    def checkpoint(self, progress: str, numerics: int, arguments: str, snapshot: bytes) -> None:
        """Store the state as of every row so far."""
        stored = Checkpoint(
            self._last_row, progress, numerics, arguments, zlib.crc32(snapshot), snapshot
        )
        with self.transaction():
            self._write("DELETE FROM checkpoint")
            self._write("INSERT INTO checkpoint VALUES (?, ?, ?, ?, ?, ?)", stored)

    def prune(self, until_cycle: int) -> None:
        """Delete old rows and their events. Only rows that a checkpoint covers may go."""
        with self.transaction():
            self._write(
                "DELETE FROM setpoints WHERE cycle <= ?"
                f" AND seq IN (SELECT seq FROM setpoints ORDER BY seq LIMIT {PRUNE})",
                (until_cycle,),
            )
            self._write("DELETE FROM events WHERE seq + 1 < (SELECT min(seq) FROM setpoints)")

    def commands(self) -> list[tuple[int, float, str]]:
        """The id, time and name of each command that has no answer yet."""
        return [] if self.failed else self._write(schema.OPEN_COMMANDS).fetchall()

    def claim(self, command: int) -> bool:
        """False if its sender has withdrawn it. Once claimed, it cannot be withdrawn."""
        sql = "UPDATE commands SET answer = ? WHERE id = ? AND answer IS NULL"
        return not self.failed and self._write(sql, (schema.TAKEN, command)).rowcount == 1

    def answer(self, command: int, answer: Answer) -> None:
        text = schema.OBEYED * bool(answer.obeyed and answer.text) + answer.text
        self._write("UPDATE commands SET answer = ? WHERE id = ?", (text, command))
        self._write("DELETE FROM commands WHERE id < ? - 100", (command,))  # events keep them

    def _write(self, sql: str, parameters: Sequence[object] = ()) -> sqlite3.Cursor:
        waited = 0.0
        while not self.failed:
            try:
                return self._cursor.execute(sql, parameters)
            except sqlite3.Error as error:
                waited += 0.1
                busy = getattr(error, "sqlite_errorcode", 0) & 0xFF == sqlite3.SQLITE_BUSY
                if not busy or waited >= (URGENT_WAIT if self.urgent() else LONGEST_WAIT):
                    self.failed = True
                    raise JournalError(
                        f"cannot write the journal {self.path}: {error}. Free some disk space, or "
                        "close what else is writing to it, and run again."
                    ) from None
        return self._cursor


def set_aside(path: Path) -> Path:
    """Rename a journal, whatever is in it, and return its new name."""
    path = path.resolve()
    stem = f"{path.stem}-{time.strftime('%Y%m%d-%H%M%S')}"
    kept, copies = path.with_stem(stem), 1
    while kept.exists():
        copies += 1
        kept = path.with_stem(f"{stem}-{copies}")
    try:
        for ending in ("", "-wal", "-shm"):
            with suppress(FileNotFoundError):
                Path(f"{path}{ending}").rename(f"{kept}{ending}")
    except OSError as error:
        raise JournalError(f"cannot rename {path} to {kept.name}: {error.strerror}.") from None
    return kept


def _blob(vector: Vector) -> bytearray:
    return bytearray(vector.astype(FLOAT, copy=False).tobytes())
