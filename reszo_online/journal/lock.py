"""The file beside a journal that keeps a second controller out.

It also has room set aside for one note, which can be written when the disk is full.
"""

import json
import os
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, Self

from reszo_online.journal.schema import JournalError

if sys.platform == "win32":
    import msvcrt

    def _lock(descriptor: int, shared: bool) -> None:
        os.lseek(descriptor, 1 << 30, os.SEEK_SET)  # a byte far past the note
        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
else:
    import fcntl

    def _lock(descriptor: int, shared: bool) -> None:
        fcntl.flock(descriptor, (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | fcntl.LOCK_NB)


PATIENCE = 0.5  # seconds: `is_locked` takes the lock for an instant


class Lock:
    """Held until it is closed or the process ends, however it ends."""

    def __init__(self, journal: Path, clock: Callable[[], float] = time.time) -> None:
        self._journal, self._path = journal, _lock_file(journal)
        self.since = clock()
        self._take()

    def _take(self) -> None:
        journal, path = self._journal, self._path
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.touch(0o644)
            file = path.open("r+b", buffering=0)
        except OSError as error:
            raise JournalError(
                f"cannot write beside the journal {journal}: {error.strerror}. Check your "
                "permissions, or set [state] path to a folder that you may write."
            ) from None
        deadline = time.monotonic() + PATIENCE
        while not _try(file.fileno(), shared=False):
            if time.monotonic() > deadline:
                file.close()
                raise JournalError(
                    f"another controller is already running on {journal}. Look at it with "
                    "`reszo status`, or end it with `reszo stop`."
                )
            time.sleep(0.02)
        self._file, self._identity = file, identity(path)

    def renew(self) -> None:
        """Make the file again if it was deleted, so that commands find their controller."""
        if identity(self._path) != self._identity:
            old = self._file
            self._take()
            old.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._file.close()

    def read_note(self) -> dict[str, Any]:
        self._file.seek(0)
        return _parse(self._file.readall())

    def write_note(self, note: dict[str, Any], room: int = 0, durable: bool = False) -> None:
        """Overwrite the note in place, and keep at least `room` bytes for later ones."""
        size = max(room, self._file.seek(0, os.SEEK_END))
        self._file.seek(0)
        self._file.write(json.dumps(note).encode().ljust(size))
        if durable:
            os.fsync(self._file.fileno())


def identity(path: Path) -> tuple[int, int] | None:
    """What tells the file that now has this name from any other. None if there is none."""
    try:
        found = path.stat()
    except OSError:
        return None
    return found.st_dev, found.st_ino


def is_locked(journal: Path) -> bool:
    """Whether a controller is running on this journal."""
    try:
        with _lock_file(journal).open("rb") as file:
            return not _try(file.fileno(), shared=True)
    except OSError:
        return False


def peek_note(journal: Path) -> dict[str, Any]:
    try:
        return _parse(_lock_file(journal).read_bytes())
    except OSError:
        return {}


def _parse(data: bytes) -> dict[str, Any]:
    try:
        note = json.loads(data)
    except ValueError:
        return {}
    return note if isinstance(note, dict) else {}


def _lock_file(journal: Path) -> Path:
    return Path(f"{journal.resolve()}.lock")


def _try(descriptor: int, shared: bool) -> bool:
    try:
        _lock(descriptor, shared)
    except (BlockingIOError, PermissionError):
        return False
    return True
