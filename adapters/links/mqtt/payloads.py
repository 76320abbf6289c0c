"""Numbers as plain or JSON payloads."""

import json
import math
from collections.abc import Mapping
from typing import Any

from adapters.wording import shown

LONGEST = 1 << 20  # bytes


def encode(values: Mapping[str | None, float]) -> bytes:
    """The values by field. The only value of a plain payload has the field None."""
    if None in values:
        return repr(values[None]).encode()
    message: dict[str, Any] = {}
    for field, value in values.items():
        *parents, key = str(field).split(".")
        table = message
        for parent in parents:
            table = table.setdefault(parent, {})
        table[key] = value
    return json.dumps(message).encode()


def decode(payload: bytes, field: str | None) -> tuple[float, str]:
    """The number, or else NaN and what the payload holds in its place."""
    if len(payload) > LONGEST:
        return math.nan, f"holds {len(payload)} bytes, and the limit is {LONGEST}"
    found: Any = payload.decode(errors="replace").strip("\0 \t\r\n")
    text = found
    if field is not None:
        try:
            found = json.loads(text, parse_int=float)
            for key in field.split("."):
                found = found[int(key) if isinstance(found, list) and key.isdigit() else key]
        except (ValueError, LookupError, TypeError, RecursionError):
            return math.nan, f"holds {shown(text)}, which is not JSON with the field '{field}'"
    try:
        value = float(found)
    except (ValueError, TypeError):
        fix = ". Name its 'field'" if field is None and text.startswith(("{", "[")) else ""
        return math.nan, f"holds {shown(found)}, and not a number{fix}"
    return value, "" if math.isfinite(value) else f"holds {shown(found)}"
