"""The framed wire format: `KIND,seq,payload*CRC`, one to a line."""

import re
from binascii import crc_hqx
from collections.abc import Iterable
from typing import NamedTuple

from adapters.wording import shown

SETPOINT, READ = REQUESTS = "S", "R"
COST, POSITION, ERROR = "C", "P", "E"
REPLIES = {SETPOINT: (COST, ERROR), READ: (POSITION, ERROR)}
UNASKED = 0  # the controller's requests count from 1, so a reading with this seq answers none

_HEAD = re.compile(rb"([SRCPE]),([0-9]{1,20})(?:,|$)")
_CHECK = re.compile(rb"\*[0-9A-Fa-f]{4}")
_MAX_HEADS = 4  # tried in one line: each is one more chance for a bad CRC to match


class Frame(NamedTuple):
    kind: str
    seq: int
    payload: str


def crc(data: bytes) -> int:
    """CRC-16/CCITT-FALSE."""
    return crc_hqx(data, 0xFFFF)


def encode(frame: Frame) -> bytes:
    payload = re.sub(r"[^ -)+-~]", "?", frame.payload)  # printable ASCII, but for "*"
    head = f"{frame.kind},{frame.seq}"
    body = (head if frame.kind == READ else f"{head},{payload}").encode()
    return b"%s*%04X\n" % (body, crc(body))


def decode(line: bytes) -> Frame | None:
    """The frame that ends this line, or None for chatter and for a damaged frame.

    A debug print that lacks its newline may stand in front of the frame.
    """
    line = line.rstrip()
    body, check = line[:-5], line[-5:]
    if _CHECK.fullmatch(check):
        for _, head in zip(range(_MAX_HEADS), _HEAD.finditer(body), strict=False):
            if crc(body[head.start() :]) == int(check[1:], 16):
                payload = body[head.end() :].decode(errors="replace")
                return Frame(head[1].decode(), int(head[2]), payload)
    return None


def join_values(values: Iterable[float]) -> str:
    """Each value with the fewest digits that give it back exactly."""
    return ",".join(repr(float(value)) for value in values)


def split_values(payload: str) -> list[float]:
    """Raises ValueError for a field that is no number. NaN and infinity pass."""
    values = []
    for field in payload.split(","):
        try:
            # Python alone reads "1_0" and digits of other scripts.
            values.append(float(field.encode("ascii").replace(b"_", b"?")))
        except ValueError:
            raise ValueError(f"{shown(field)} is not a number") from None
    return values
