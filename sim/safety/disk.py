"""The journal's files, with their faults, and as a killed process leaves them."""

import sqlite3
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from reszo_online.command import Command

FAULTS = ("full", "locked", "deleted", "replaced", "long read")
BUSY_WAIT = 0.1  # seconds that SQLite waits for a lock before it gives an error


class Disk:
    def __init__(
        self, journal: Path, before_write: Callable[[], None], spend: Callable[[float], None]
    ) -> None:
        self._journal, self._before_write, self._spend = journal, before_write, spend
        self._full, self._locked_tries = False, 0
        self._reader: sqlite3.Connection | None = None
        self._backup: bytes | None = None
        self._to_withdraw: set[int | None] = set()
        self._frozen: dict[Path, bytes] | None = None

    def connect(self, path: Path, mode: str) -> sqlite3.Connection:
        """In place of `schema.connect`. Only the journal's writer asks for a cursor."""
        intercept = self._intercept

        class Cursor(sqlite3.Cursor):
            def execute(self, sql: str, parameters: Any = (), /) -> "Cursor":
                intercept(self.connection, sql, parameters)
                return super().execute(sql, parameters)

        class Connection(sqlite3.Connection):
            def cursor(self, *_: Any) -> Any:
                return super().cursor(Cursor)

        uri = f"{path.as_uri()}?{mode}"
        return sqlite3.connect(uri, uri=True, isolation_level=None, factory=Connection)

    def fail(self, fault: str, tries: int) -> bool:
        """True if the run's record is lost."""
        if fault == "full":
            self._full = True
        elif fault == "locked":
            self._locked_tries = tries
        elif fault == "long read":
            if not self._reader:
                with suppress(sqlite3.Error):
                    self._reader = self._open()
                    self._reader.execute("BEGIN")
                    self._reader.execute("SELECT count(*) FROM setpoints")
        else:
            self._journal.unlink(missing_ok=True)
            if fault == "replaced" and self._backup:
                self._journal.write_bytes(self._backup)
            return True
        return False

    def post(self, command: Command, when: float, withdrawn: bool) -> None:
        """As another process would. A withdrawal comes just before the controller claims it."""
        with suppress(sqlite3.Error), closing(self._open()) as db:
            sql = "INSERT INTO commands (time, name) VALUES (?, ?)"
            number = db.execute(sql, (when, command.encode())).lastrowid
            if withdrawn:
                self._to_withdraw.add(number)

    def freeze(self) -> None:
        """A kill: whatever the controller writes while it unwinds will be undone."""
        files = self._journal.parent.iterdir()
        self._frozen = {f: f.read_bytes() for f in files if not f.name.endswith("-shm")}

    def mend(self) -> None:
        """Between two processes."""
        if self._reader:
            self._reader.close()
        if self._frozen is not None:
            for file in list(self._journal.parent.iterdir()):
                file.unlink()
            for file, data in self._frozen.items():
                file.write_bytes(data)
        elif self._journal.exists() and not Path(f"{self._journal}-wal").exists():
            self._backup = self._journal.read_bytes()
        for old in self._journal.parent.glob(f"{self._journal.stem}-*"):  # what --fresh set aside
            old.unlink()
        self._full, self._locked_tries, self._reader, self._frozen = False, 0, None, None
        self._to_withdraw.clear()

    def _open(self) -> sqlite3.Connection:
        uri = f"{self._journal.as_uri()}?mode=rw"
        return sqlite3.connect(uri, uri=True, isolation_level=None, timeout=0)

    def _intercept(self, db: sqlite3.Connection, sql: str, parameters: Any) -> None:
        self._before_write()
        if sql.startswith(("SELECT", "PRAGMA")):
            return
        if self._full:
            raise sqlite3.OperationalError("database or disk is full")
        if self._locked_tries:
            self._locked_tries -= 1
            self._spend(BUSY_WAIT)
            error = sqlite3.OperationalError("database is locked")
            error.sqlite_errorcode = sqlite3.SQLITE_BUSY
            raise error
        if sql.startswith("UPDATE commands") and parameters[1] in self._to_withdraw:
            self._to_withdraw.remove(parameters[1])
            # In the file that the command was posted to, even if another now has its name.
            db.execute("UPDATE commands SET answer = 'withdrawn' WHERE id = ?", parameters[1:])
