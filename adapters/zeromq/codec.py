"""The JSON wire format: bytes to messages and back."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from pydantic_core import from_json, to_json  # several times faster than json, and bounds nesting

from adapters.readings import finite
from adapters.wording import shown

MAX_MESSAGE = 1 << 20  # bytes; room for 40,000 numbers

# A string, which stays as it is, or a word that printf, Octave or an Arduino gives for a number.
_STRING_OR_WORD = re.compile(r'"(?:[^"\\]|\\.)*+"?|([+-]?)\b(inf(?:inity)?|ovf|nan)\b', re.I | re.S)


class Malformed(ValueError):
    """A message breaks its format. The text completes "the message ..."."""

    def __init__(self, problem: str, fields: Mapping[str, Any] | None = None) -> None:
        super().__init__(problem)
        self.fields = fields or {}  # if it could be parsed, for the trips


def decode_object(data: bytes) -> dict[str, Any]:
    try:
        message = from_json(data)
    except ValueError:
        # C sends its string's NUL too, and Windows programs a BOM or their own code page.
        text = data.partition(b"\0")[0].decode("utf-8-sig", "replace")
        try:
            message = from_json(_STRING_OR_WORD.sub(_as_json, text))
        except ValueError as error:
            raise Malformed(f"is not JSON ({error}): {shown(data[:200])}") from None
    if not isinstance(message, dict):
        raise Malformed(f"is not a JSON object: {shown(message)}")
    return message


def encode_request(seq: int, setpoint: Sequence[float]) -> bytes:
    values = setpoint if type(setpoint) is list else list(map(float, setpoint))
    return to_json({"seq": seq, "setpoint": values})


def encode_read(seq: int) -> bytes:
    return to_json({"seq": seq, "read": True})


def decode_request(data: bytes) -> tuple[int, list[float] | None]:
    """A request's `seq` and setpoint. A read request has no setpoint."""
    seq, message = decode_reply(data)
    if message.get("read") is True and "setpoint" not in message:
        return seq, None
    values = message.get("setpoint")
    values = values if isinstance(values, list) else [values]
    setpoint = [number for number in map(finite, values) if number is not None]
    if len(setpoint) != len(values):
        raise Malformed("has no 'setpoint' of finite numbers")
    return seq, setpoint


def encode_reply(seq: int | None, fields: Mapping[str, object]) -> bytes:
    return to_json({"seq": seq, **fields})


def decode_reply(data: bytes) -> tuple[int, dict[str, Any]]:
    """A reply's `seq`, and all its fields as they came."""
    message = decode_object(data)
    seq = message.get("seq")
    if type(seq) is float and seq.is_integer():  # some languages have only floats
        seq = int(seq)
    if type(seq) is not int:
        raise Malformed(
            f"does not repeat the request's 'seq' as a number: {shown(message)}", message
        )
    return seq, message


def _as_json(match: re.Match[str]) -> str:
    sign, word = match.groups()
    if word is None:
        return match[0]
    return "NaN" if word.lower() == "nan" else f"{sign.strip('+')}Infinity"
