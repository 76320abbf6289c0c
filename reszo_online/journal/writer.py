"""Write a journal. The caller holds its lock."""

import json
import math
import sqlite3
import time
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Self

from reszo_online.arguments import Vector
from reszo_online.journal import schema
from reszo_online.journal.schema import FLOAT, Checkpoint, JournalError, Outcome

RESERVE = 1000  # sequence numbers set aside at a time, for exchanges that get no row
PRUNE = 5000  # the most rows deleted at a time, so that retention never holds the loop up

# sqlite3 binds plain numbers, str and bytearray directly, and seeks an adapter for all else, None
# too. That took a third of a cycle's write. SQLite stores NaN as NULL.
_NULL = math.nan

_PUT = (
    "REPLACE INTO setpoints (seq, time, state, setpoint, lateness, status, cycle,"
    " cost, outputs, applied, estimate, round_trip, note) VALUES "
)
_SENT = "(?, ?, ?, ?, ?, 'sent', ?, NULL, NULL, NULL, NULL, NULL, NULL)"
_DONE = "(?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)"
_PUT_SENT, _PUT_DONE, _PUT_BOTH = _PUT + _SENT, _PUT + _DONE, f"{_PUT}{_DONE}, {_SENT}"


class Journal:
    """An outcome is held back until the next write, so that a cycle costs one transaction.

    The first write that fails raises JournalError and sets `failed`. Later ones do nothing, so
    that the plant can still be made safe.
    """

    def __init__(self, path: Path, sync: bool = False) -> None:
        self.path, self.failed = path, False
        self._sent: tuple[Any, ...] = ()  # the row that has no outcome yet
        self._done: tuple[Any, ...] = ()  # the row whose outcome is not stored yet
        self._cycle = 0
        with schema.explained(path):
            self._db = schema.connect(path, "mode=rwc")
            try:
                self._prepare(sync)
            except BaseException:
                self._db.close()
                raise

    def _prepare(self, sync: bool) -> None:
        db = self._db
        blank = schema.is_blank(db, self.path)
        db.execute("PRAGMA page_size = 1024")  # each commit logs a whole page
        db.execute("PRAGMA journal_mode = WAL")
        db.execute(f"PRAGMA synchronous = {'FULL' if sync else 'NORMAL'}")
        db.execute("PRAGMA wal_autocheckpoint = 4000")
        if blank:
            stamps = [f"PRAGMA application_id = {schema.APPLICATION_ID}"]
            stamps.append(f"PRAGMA user_version = {schema.FORMAT}")
            db.executescript(";".join(["BEGIN", *schema.TABLES, *stamps, "COMMIT"]))
        last, reserved = db.execute(
            "SELECT (SELECT max(seq) FROM setpoints),"
            " (SELECT value FROM facts WHERE key = 'reserved_seq')"
        ).fetchone()
        self._last_row: int = last or 0
        self.seq = self._reserved = max(self._last_row, int(reserved or 0))
        self._cursor = db.cursor()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with suppress(JournalError):
            self.flush()
        self._db.close()

    def take_over(self, cycle: int) -> None:
        """Count on from `cycle`, and close the row that a killed process left with no outcome."""
        self._cycle = cycle
        self._write(
            "UPDATE setpoints SET status = ? WHERE seq = ? AND status = ?",
            (Outcome.INTERRUPTED, self._last_row, Outcome.SENT),
        )

    def sending(self, state: str, setpoint: Vector, lateness: float | None) -> int:
        """Store a setpoint that is about to be sent, and return its sequence number."""
        self._last_row = self.seq = self.seq + 1
        late = _NULL if lateness is None else lateness
        self._sent = sent = (self.seq, time.time(), str(state), _blob(setpoint), late)
        done, self._done = self._done, ()
        self._write(_PUT_BOTH if done else _PUT_SENT, (*done, *sent, self._cycle))
        return self.seq

    def outcome(
        self,
        status: str,
        cycle: int,
        cost: float | None = None,
        outputs: Mapping[str, float] | None = None,
        applied: Vector | None = None,
        estimate: Vector | None = None,
        round_trip: float | None = None,
        note: str | None = None,
    ) -> None:
        """Say what came of the setpoint last sent."""
        self._done = (
            *self._sent,
            str(status),
            cycle,
            cost,
            json.dumps(outputs) if outputs else _NULL,
            _NULL if applied is None else _blob(applied),
            _NULL if estimate is None else _blob(estimate),
            round_trip,
            _NULL if note is None else note,
        )
        self._sent, self._cycle = (), cycle

    def flush(self) -> None:
        if self._done:
            done, self._done = self._done, ()
            self._write(_PUT_DONE, done)

    def sync(self) -> None:
        """Wait until all that is stored would outlast a power cut."""
        self.flush()
        self._write("PRAGMA wal_checkpoint(PASSIVE)").fetchall()

    def spare_seq(self, above: int = 0) -> int:
        """A sequence number for sending the last setpoint again. No restart will reuse it."""
        self.seq = max(self.seq, above) + 1
        if self.seq > self._reserved:
            self._reserved = self.seq + RESERVE
            self.set_fact("reserved_seq", self._reserved)
        return self.seq

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """Store the held outcome and all writes within, or none of them."""
        if self._db.in_transaction:
            yield
            return
        self._write("BEGIN IMMEDIATE")
        try:
            self.flush()
            yield
            self._write("COMMIT")
        finally:
            with suppress(sqlite3.Error):
                self._db.rollback()

    def set_fact(self, key: str, value: Any) -> None:
        self._write("REPLACE INTO facts VALUES (?, ?)", (key, json.dumps(value)))

    def event(self, kind: str, text: str) -> None:
        self._write(
            "INSERT INTO events (time, seq, kind, text) VALUES (?, ?, ?, ?)",
            (time.time(), self._last_row, kind, text),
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

    def answer(self, command: int, answer: str) -> None:
        self._write("UPDATE commands SET answer = ? WHERE id = ?", (answer, command))
        self._write("DELETE FROM commands WHERE id < ? - 100", (command,))  # events keep them

    def _write(self, sql: str, parameters: Sequence[object] = ()) -> sqlite3.Cursor:
        if not self.failed:
            try:
                self._cursor.execute(sql, parameters)
            except sqlite3.Error as error:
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
