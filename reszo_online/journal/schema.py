"""The journal's format. Every later release must read it, so add to it and change nothing."""

import json
import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from enum import StrEnum
from pathlib import Path
from types import MappingProxyType
from typing import Any, NamedTuple, Self

import numpy as np

from reszo_online.arguments import Vector
from reszo_online.status import COLUMNS as COLUMNS

APPLICATION_ID = int.from_bytes(b"RSZO")
FORMAT = 2
FLOAT = np.dtype("<f8")  # vectors are blobs of these

# As format 1 made them.
TABLES = (
    """CREATE TABLE setpoints (
        seq INTEGER PRIMARY KEY, time REAL NOT NULL, state TEXT NOT NULL, setpoint BLOB NOT NULL,
        status TEXT NOT NULL, cycle INTEGER NOT NULL, cost REAL, outputs TEXT, applied BLOB,
        estimate BLOB, round_trip REAL, lateness REAL, note TEXT)""",
    """CREATE TABLE events (
        id INTEGER PRIMARY KEY, time REAL NOT NULL, seq INTEGER NOT NULL, kind TEXT NOT NULL,
        text TEXT NOT NULL)""",
    # Written by `reszo pause` and its kin. The controller fills in the answer.
    """CREATE TABLE commands (
        id INTEGER PRIMARY KEY, time REAL NOT NULL, name TEXT NOT NULL, answer TEXT)""",
    # JSON values: settings, outputs, status, latch, frozen, reserved_seq.
    "CREATE TABLE facts (key TEXT PRIMARY KEY, value TEXT NOT NULL)",
    # One row. `progress` is JSON that any release can read; `snapshot` needs the same `numerics`.
    """CREATE TABLE checkpoint (
        seq INTEGER NOT NULL, progress TEXT NOT NULL, numerics INTEGER NOT NULL,
        arguments TEXT NOT NULL, crc32 INTEGER NOT NULL, snapshot BLOB NOT NULL)""",
)

# What takes a journal to each later format.
MIGRATIONS = {
    2: (
        "ALTER TABLE setpoints ADD COLUMN delivered BLOB",
        "ALTER TABLE setpoints ADD COLUMN own_cost REAL",
    ),
}

OPEN_COMMANDS = "SELECT id, time, name FROM commands WHERE answer IS NULL ORDER BY id"
# A command's answer is NULL while it waits and TAKEN while it is carried out. One that was obeyed
# is empty, or OBEYED and what was done. Any other says why it was refused.
TAKEN, OBEYED = "?", "+"


class JournalError(Exception):
    """A journal cannot be used. The message says why, and what to do."""


class NoRun(JournalError):
    """There is no journal yet."""


class Outcome(StrEnum):
    """What came of a setpoint: a row's `status`."""

    SENT = "sent"  # nothing yet
    OK = "ok"  # its reading was used
    UNUSABLE = "unusable"  # the plant answered with an error, or with no usable reading
    LOST = "lost"  # no answer, so it may or may not have arrived
    INTERRUPTED = "interrupted"  # a command or the end of the process cut the cycle short
    TRIPPED = "tripped"  # its reading was past a trip level
    RAMP = "ramp"  # an undithered step, which arrived
    GATED = "gated"  # an output was outside its `require`, so its reading was not used
    VERIFY = "verify"  # its reading counted towards a verification
    HOLD = "hold"  # the last setpoint, sent again. Only some of these are stored.
    # In these three, nothing was sent.
    READBACK = "readback"  # the plant said where it is
    MOVED = "moved"  # and that was not where it had been left
    WATCHDOG = "watchdog"  # after a silence, the plant is taken to be at its safe values


# The outcomes that show a setpoint to have arrived, unless a row's `delivered` says otherwise.
ARRIVED = frozenset({Outcome.OK, Outcome.RAMP, Outcome.VERIFY, Outcome.HOLD})


class Row(NamedTuple):
    """One setpoint, and what came of it."""

    seq: int
    time: float  # Unix time at which it was sent
    state: str  # the controller's: "running" for a cycle, and any other for a step of a ramp
    setpoint: Vector
    status: str  # an Outcome
    cycle: int  # readings used so far, this one included
    cost: float | None = None
    outputs: Mapping[str, float] = MappingProxyType({})
    applied: Vector | None = None  # NaN for an input of which the plant said nothing
    estimate: Vector | None = None  # at least every 16 cycles, and in every cycle of a slow plant
    round_trip: float | None = None
    lateness: float | None = None
    note: str | None = None
    delivered: Vector | None = None  # per input: 1, 0, or NaN if unknown
    own_cost: float | None = None  # the plant's, where `cost` has the terms of targets too

    @classmethod
    def decode(cls, stored: tuple[Any, ...]) -> Self:
        values = list(stored)
        for column in (3, 8, 9, 13):
            if values[column] is not None:
                values[column] = np.frombuffer(values[column], FLOAT)
        values[7] = json.loads(values[7]) if values[7] else {}
        return cls(*values)


class Event(NamedTuple):
    id: int
    time: float
    seq: int  # of the last setpoint before it
    kind: str  # "start", "command", "answer", "notice", or the state that was entered
    text: str


class Checkpoint(NamedTuple):
    seq: int  # of the last row that it includes
    progress: str
    numerics: int
    arguments: str
    crc32: int  # of the snapshot, which holds the limits too
    snapshot: bytes


def connect(path: Path, mode: str) -> sqlite3.Connection:
    uri = f"{path.absolute().as_uri()}?{mode}"
    return sqlite3.connect(uri, uri=True, isolation_level=None, check_same_thread=False)


def format_of(db: sqlite3.Connection) -> int:
    return int(db.execute("PRAGMA user_version").fetchone()[0])


def is_blank(db: sqlite3.Connection, path: Path) -> bool:
    """Whether nothing was ever stored. Raises JournalError for what this release cannot use."""
    application, version, tables = db.execute(
        "SELECT *, (SELECT count(*) FROM sqlite_master)"
        " FROM pragma_application_id, pragma_user_version"
    ).fetchone()
    if not (application or version or tables):
        if path.stat().st_size == 1:  # which SQLite takes for an empty file
            raise sqlite3.DatabaseError("file is not a database")
        return True
    if application != APPLICATION_ID:
        raise JournalError(
            f"{path} is some other database, and was left as it is. Set another [state] path."
        )
    if version > FORMAT:
        raise JournalError(
            f"{path} is from a newer release (format {version}; this one reads {FORMAT}), and was "
            "left as it is. Upgrade reszo-online, or set it aside with `reszo run --fresh`."
        )
    return False


@contextmanager
def explained(path: Path) -> Iterator[None]:
    """Turn SQLite's errors, and those of decoding what it holds, into JournalError."""
    try:
        yield
    except sqlite3.OperationalError as error:
        raise JournalError(
            f"cannot use the journal {path}: {error}. Check the free space, and that you may "
            "write the file and its folder."
        ) from None
    except (sqlite3.Error, ValueError, TypeError, LookupError, AttributeError) as error:
        raise JournalError(
            f"{path} is corrupt or no journal ({error}), and was left as it is. Restore a "
            "backup, or set it aside and start again with `reszo run --fresh`."
        ) from None
