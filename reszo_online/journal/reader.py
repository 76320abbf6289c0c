"""Read a journal, also while its run goes on."""

import json
import sqlite3
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

from reszo_online.journal import schema
from reszo_online.journal.lock import is_locked, peek_note
from reszo_online.journal.schema import Checkpoint, Event, JournalError, NoRun, Row
from reszo_online.status import AT_FAULT, State, Status

PAGE = 1000  # rows a query: a long read would keep the writer's log from being recycled
_COLUMNS = {1: ", ".join([*Row._fields[:-2], "NULL", "NULL"]), 2: ", ".join(Row._fields)}


class JournalReader:
    """Never writes, and never holds the controller up. Use it from one thread at a time.

    Every method raises JournalError if the file is missing, corrupt or newer.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        with schema.explained(path):
            self._db = self._connect()

    def _connect(self) -> sqlite3.Connection:
        path = self.path
        nothing = NoRun(f"there is no run in {path} yet. Start one with `reszo run`.")
        try:
            path.stat()
        except FileNotFoundError:
            raise nothing from None
        except OSError as error:
            raise JournalError(f"cannot read {path}: {error.strerror}.") from None
        db = schema.connect(path, "mode=ro")
        try:
            try:
                blank = schema.is_blank(db, path)
            except sqlite3.OperationalError:
                # A closed journal in a read-only folder: there is nowhere to index its log.
                if Path(f"{path.resolve()}-wal").exists():
                    raise
                db.close()
                db = schema.connect(path, "immutable=1")
                blank = schema.is_blank(db, path)
            if blank:
                raise nothing
        except BaseException:
            db.close()
            raise
        return db

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._db.close()

    def query(self, sql: str, parameters: Sequence[object] = ()) -> list[Any]:
        """For what SQL does best, such as thinning. The tables are in `schema.TABLES`."""
        with schema.explained(self.path):
            return self._db.execute(sql, parameters).fetchall()

    def fact(self, key: str, default: Any = None) -> Any:
        found = self.query("SELECT value FROM facts WHERE key = ?", (key,))
        with schema.explained(self.path):
            return json.loads(found[0][0]) if found else default

    def settings(self) -> dict[str, Any]:
        """`Config.settings()` as of the latest start."""
        return dict(self.fact("settings", {}))

    def inputs(self) -> list[str]:
        return [table["name"] for table in self.settings().get("inputs", [])]

    def outputs(self) -> list[str]:
        """Every output that the run's config has ever named."""
        return list(self.fact("outputs", []))

    def last_seq(self) -> int:
        return int(self.query("SELECT coalesce(max(seq), 0) FROM setpoints")[0][0])

    def rows(self, after: int = 0, until: int | None = None) -> Iterator[Row]:
        """The rows with `after < seq <= until`, in order. Only the last can still be `sent`."""
        until = self.last_seq() if until is None else until
        with schema.explained(self.path):
            columns = _COLUMNS[schema.format_of(self._db)]
        sql = (
            f"SELECT {columns} FROM setpoints WHERE seq > ? AND seq <= ? ORDER BY seq LIMIT {PAGE}"
        )
        while page := self.query(sql, (after, until)):
            with schema.explained(self.path):
                rows = [Row.decode(stored) for stored in page]
            yield from rows
            after = rows[-1].seq

    def events(self, after: int = 0) -> Iterator[Event]:
        """The events with an id above `after`, in order."""
        sql = f"SELECT {', '.join(Event._fields)} FROM events WHERE id > ? ORDER BY id LIMIT {PAGE}"
        while page := self.query(sql, (after,)):
            yield from map(Event._make, page)
            after = page[-1][0]

    def checkpoint(self) -> Checkpoint | None:
        found = self.query(f"SELECT {', '.join(Checkpoint._fields)} FROM checkpoint")
        with schema.explained(self.path):
            if not found and self.last_seq():
                raise LookupError("it has setpoints, but no checkpoint")
        return Checkpoint(*found[0]) if found else None

    def status(self) -> Status:
        """As the controller last stored it, which it does every second and at each change."""
        live = is_locked(self.path)
        with schema.explained(self.path):
            status = Status.from_dict(self.fact("status", {"state": State.STOPPED}))
        if status.live and not live:
            status = replace(status, live=False, link_problem="")
            if fault := peek_note(self.path).get("fault"):  # the journal itself took no more
                status = replace(status, state=State.FAULTED, reason=fault)
            elif status.state not in AT_FAULT:
                reason = f"the process ended without warning while {status.state}"
                status = replace(status, state=State.STOPPED, reason=reason)
        last = self.query("SELECT cycle FROM setpoints ORDER BY seq DESC LIMIT 1")
        return replace(status, cycles=last[0][0]) if last else status
