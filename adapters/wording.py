"""Pieces of error messages."""

import reprlib
from collections.abc import Iterable, Sequence
from difflib import get_close_matches

MAX_TEXT = 300  # characters of a plant's own words that reach the log and the journal
MAX_LISTED = 20

_brief = reprlib.Repr()
_brief.maxlevel, _brief.maxstring, _brief.maxother = 2, 60, 60


def plain(text: str) -> str:
    """A peer's text as one short line with no control characters."""
    line = "".join(c if c.isprintable() else " " for c in text[:MAX_TEXT]).strip()
    return line + "..." if len(text) > MAX_TEXT else line


def shown(value: object) -> str:
    """A short, quoted form of any value."""
    try:
        return plain(_brief.repr(value))
    except ValueError:  # Python refuses to print an integer of thousands of digits
        return "a huge number"


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or lists them."""
    names = sorted(known)
    folded = {name.lower(): name for name in names}
    if close := get_close_matches(word.lower(), folded, n=1):
        return f"Did you mean {shown(folded[close[0]])}?"
    more = ", ..." if len(names) > MAX_LISTED else "."
    return f"Choose from: {', '.join(map(plain, names[:MAX_LISTED]))}{more}"


def signals_on(link: str, names: Sequence[str], most: int = 3) -> str:
    """What a problem concerns, as in: link 'plc', signals 'flow', 'level'."""
    parts = [f"link '{link}'"] if link else []
    if names:
        listed = ", ".join(f"'{name}'" for name in names[:most]) + ", ..." * (len(names) > most)
        parts.append(f"signal{'s' * (len(names) > 1)} {listed}")
    return ", ".join(parts)
