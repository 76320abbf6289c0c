"""From a file, as any editor saves it, to a TOML document."""

import codecs
import os
import re
import tomllib
from contextlib import suppress
from pathlib import Path
from typing import Any

from reszo_online.config.errors import ConfigError

MAX_BYTES = 1 << 20

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}

STRAY_BYTE = re.compile("[\udc80-\udcff]")  # as "surrogateescape" keeps one that is not UTF-8
TEXT_OR_COMMENT = re.compile(
    r'"""(?:\\.|[^\\])*?(?:"{3,5}|\\?\Z)|"(?:\\.|[^"\\\n])*"?'
    r"|'{3}.*?(?:'{3,5}|\Z)|'[^'\n]*'?|(#[^\n]*)",
    re.DOTALL,
)

WITH_UNIT = r"[-+]?\d[\d.]*\s*[A-Za-z%°µ]+"
NO_UNIT = "Leave the unit out; times are in seconds."

# What a line that is no TOML probably meant. The first match is shown.
HINTS = {
    "^```": "Remove the lines of backticks, which belong to the page that this was copied from.",
    "[“”„‘’]": 'Replace the curly quotes with straight ones (").',
    "[\u00a0\u2007\u202f\u200b\u3000]": "Replace the no-break or invisible space with a plain one.",
    "[−–—]": "Replace the dash with a plain minus sign (-).",
    r"=\s*[-+]?\d+,\d": "Write numbers with a decimal point and no separators, such as 1234.5.",
    r"=\s*[-+]?(\.\d|\d+\.(?!\d))": "Put a digit on both sides of the point, such as 0.5 or 5.0.",
    rf"=\s*{WITH_UNIT}\s*(#|$)": NO_UNIT,
    r"(?i)=\s*(true|false)\b": "Write true and false in lower case.",
    r'=\s*"[^"]*\\': "Put text with backslashes in single quotes, such as 'C:\\data\\plant.db'.",
    r"=\s*[A-Za-z/]": 'Put text in quotes, such as name = "voltage".',
    r"^\s*\w+\s*:": "Write key = value.",
    r"^\s*(;|//|%)": "Start comments with #.",
    r"^(import|from|def) ": "This looks like Python. Name the run's config file (.toml) instead.",
    r"(?i)^\s*\[(in|out)puts\]": "Give each one its own table in double brackets: [[inputs]].",
}


def read_document(path: Path) -> dict[str, Any]:
    text = _decode(path, _read(path))
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise ConfigError(path, f"not valid TOML: {error}. {_hint(text, str(error))}") from None
    except (RecursionError, ValueError):
        raise ConfigError(path, "a value is too long or too deeply nested. Shorten it.") from None


def salvage_table(path: Path, name: str) -> dict[str, Any]:
    """What can be made out of one table, in a file that is broken somewhere."""
    text = _decode(path, _read(path), strict=False)
    found = re.search(rf"(?ims)^[ \t]*\[[ \t]*{name}[ \t]*\](.*?)(?=^[ \t]*\[|\Z)", text)
    table: dict[str, Any] = {}
    for line in found[1].split("\n") if found else ():
        with suppress(RecursionError, ValueError):
            table |= tomllib.loads(line)
    return table


def _read(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except FileNotFoundError:
        fix = "`reszo init` writes one to start from."
        if os.path.isfile(f"{path}.toml"):  # noqa: PTH113 (pathlib's raises if it may not look)
            fix = f"Did you mean {path}.toml?"
        raise ConfigError(path, f"no such file. {fix}") from None
    except OSError as error:
        raise ConfigError(path, f"cannot be read ({error.strerror}). Name a config file.") from None
    if data.startswith(b"SQLite format 3"):
        raise ConfigError(path, "this is a journal. Name the run's config file (.toml) instead.")
    if len(data) > MAX_BYTES:
        raise ConfigError(
            path, "larger than the limit of 1 MiB. Write many like inputs as one table with count."
        )
    return data


def _decode(path: Path, data: bytes, strict: bool = True) -> str:
    encoding = next((name for mark, name in MARKS.items() if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in data[:2]:  # TOML starts with ASCII, so this is UTF-16
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    try:
        text = data.decode(encoding, "surrogateescape" if encoding == "utf-8" else "strict")
    except UnicodeDecodeError as error:
        if strict:
            raise _not_text(
                path, data.count(b"\n", 0, error.start), encoding, data[error.start]
            ) from None
        text = data.decode(encoding, "replace")
    text = re.sub(r"\r+\n|\r", "\n", text.lstrip("\ufeff").rstrip("\x1a"))
    if strict and STRAY_BYTE.search(text):
        # A comment means nothing, whatever its code page.
        text = TEXT_OR_COMMENT.sub(lambda found: found[0] if found[1] is None else "#", text)
        if stray := STRAY_BYTE.search(text):
            raise _not_text(path, text.count("\n", 0, stray.start()), encoding, ord(stray[0]) % 256)
    return STRAY_BYTE.sub("\ufffd", text)


def _not_text(path: Path, lines_before: int, encoding: str, byte: int) -> ConfigError:
    return ConfigError(
        path,
        f"line {lines_before + 1} is not {encoding.upper()} text (byte 0x{byte:02X}), and "
        "the file does not say which code page it is in. Save it as UTF-8.",
    )


def _hint(text: str, error: str) -> str:
    if "overwrite" in error and (single := re.search(r"(?im)^ *\[(inputs|outputs)\]", text)):
        return f"Write each [{single[1]}] in double brackets: [[{single[1]}]]."
    if "overwrite" in error:
        return "This table has that key already. Remove one, or add the [heading] of its own table."
    if "immutable" in error:
        return "It is already written in [ ] or { } above. Add this there, in the same form."
    if "twice" in error:
        return "Give each table once; inputs and outputs take double brackets: [[inputs]]."
    place = re.search(r"at line (\d+)", error)
    line = text.split("\n")[int(place[1]) - 1 if place else -1][:500]
    hints = (hint for pattern, hint in HINTS.items() if re.search(pattern, line))
    return next(hints, "Each line is a [table], a key = value, or a # comment.")
