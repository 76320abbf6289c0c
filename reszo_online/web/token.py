"""The token that commands need, and the file that keeps it from one start to the next."""

import logging
import os
import re
import secrets
import sys
import tempfile
from pathlib import Path

log = logging.getLogger(__name__)

TOKEN = re.compile(rb"[\w.~+/=-]{16,512}")


class WebError(Exception):
    """The page cannot be served. The message says why, and what to do."""


def load_token(path: Path) -> str:
    """The file's token. One that is missing, or that others could have read, is made anew."""
    try:
        stored = _read(path)
        if stored and _is_private(path):
            return stored
        token = _create(path)
    except OSError as error:
        raise WebError(
            f"cannot use the token file {path}: {error.strerror}. Check your permissions, or set "
            "[http] token_file."
        ) from None
    if stored:
        log.warning("others could read %s, so it has a new token. Keep its mode at 600.", path)
    return token


def _read(path: Path) -> str:
    if not path.exists():
        return ""
    if path.is_file():
        with path.open("rb") as file:
            stored = file.read(1024).removeprefix(b"\xef\xbb\xbf").strip()
        if not stored or TOKEN.fullmatch(stored):
            return stored.decode()
    raise WebError(
        f"{path} holds no token (16 or more letters and digits), and was left as it is. Delete it "
        "to get a new one, or set [http] token_file."
    )


def _is_private(path: Path) -> bool:
    if sys.platform == "win32":
        return True  # it has its folder's access list
    stat = path.stat()
    return stat.st_uid in (os.geteuid(), 0) and not stat.st_mode & 0o077


def _create(path: Path) -> str:
    token = secrets.token_hex(16)
    descriptor, draft = tempfile.mkstemp(dir=path.parent, prefix=path.name)  # with mode 600
    try:
        with os.fdopen(descriptor, "w") as file:
            file.write(token + "\n")
        Path(draft).replace(path)
    finally:
        Path(draft).unlink(missing_ok=True)
    return token
