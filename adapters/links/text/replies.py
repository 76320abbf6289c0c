"""An instrument's line to a value. What could be read in two ways is refused."""

import math
import re
from dataclasses import dataclass
from typing import Protocol

from adapters.contract import SetupError, Wiring
from adapters.links.base import Sample
from adapters.links.plan import COST
from adapters.links.text.settings import Query, TextSettings
from adapters.wording import shown

# SCPI gives 9.9E37 for infinity and 9.91E37 for NaN. These leave room for rounding.
OVER_RANGE, NOT_A_NUMBER = 9.89e37, (9.905e37, 9.915e37)

_NUMBER = re.compile(
    r"[-+]?(?:(?:[0-9]+(?:[.,][0-9]+|\.)?|\.[0-9]+)(?:e[-+]?[0-9]+)?|nan|inf(?:inity)?)", re.I
)
_UNIT = r"(?:[^\W\d_]|[%°])(?:[^\W\d_]|[%°/])*(?:\^?[23])?"
# Each word of a label starts with a letter. A comma after a digit could be a decimal one.
_LABEL = r"(?:[A-Za-z][A-Za-z0-9_?]*(?:[ \t=:]+|(?<![0-9]),[ \t]*))*"
_WHOLE_LINE = re.compile(
    rf"(?:\w*> )?(?P<label>{_LABEL})(?P<value>{_NUMBER.pattern})[ \t]*(?:{_UNIT})?;?", re.I
)
_UNIT_AFTER = re.compile(rf"[ \t]*({_UNIT})")
_HEX = re.compile(r"(?:0x|#H)?([0-9a-f]{1,32})", re.I)
_WHOLE_HEX = re.compile(rf"(?:\w*> )?(?P<label>)(?P<value>{_HEX.pattern})", re.I)
PROMPT = re.compile(r"^\w*> ?")
_PREFIXES = {
    "f": -15,
    "p": -12,
    "n": -9,
    "u": -6,
    "µ": -6,
    "μ": -6,
    "m": -3,
    "k": 3,
    "M": 6,
    "G": 9,
}


@dataclass(slots=True)
class Reply:
    """A line that answers a query, though perhaps with nothing usable."""

    line: str
    match: re.Match[str] | None = None
    label: str = ""


class Parser(Protocol):
    def recognise(self, line: str, start: int = 0) -> Reply | None:
        """None for a line that is not shaped like its reply. An echo takes up `line[:start]`."""


class StatusParser:
    """For an acknowledgement, or a reply that says "done" or "no error". A good one has a match."""

    def __init__(self, good: str, settings: TextSettings) -> None:
        self._good, self._settings = re.compile(good), settings

    def recognise(self, line: str, start: int = 0) -> Reply | None:
        rest = PROMPT.sub("", line[start:].lstrip(" \t=:;"))
        if match := (rest and self._good.fullmatch(rest)) or self._good.fullmatch(line):
            return Reply(rest, match)
        if self._settings.stream:  # most lines then have nothing to do with the command
            return Reply(rest) if re.search(self._settings.error_pattern, rest) else None
        return Reply(rest) if rest and rest.upper() != "OK" else None


class NumberParser:
    """Keeps the label and the unit of the first reading, and holds later ones to them."""

    def __init__(
        self, name: str, address: Query, settings: TextSettings, group: str | int | None = None
    ) -> None:
        self.pattern = re.compile(address.pattern) if address.pattern else None
        self._group = _group_of(name, self.pattern) if group is None else group
        self._unit, self._notation = address.unit, address.notation
        self._decimal_comma = settings.decimal_comma
        self._complaint = re.compile(settings.error_pattern)
        self._words = {word.lower(): math.nan for word in settings.no_reading}
        for word in map(str.lower, settings.over_range):
            self._words |= {f"+{word}": math.inf, f"-{word}": -math.inf}
            self._words.setdefault(word, -math.inf if word.startswith("-") else math.inf)
        self._label: str | None = None
        self._first_unit: str | None = None

    def recognise(self, line: str, start: int = 0) -> Reply | None:
        rest = line[start:].lstrip(" \t=:;")
        if rest.lower() in self._words:
            return Reply(rest)
        if self.pattern:
            if self._complaint.match(rest) and "err" not in self.pattern.pattern.lower():
                return None
            if match := self.pattern.search(rest):
                return Reply(rest, match)
            match = self.pattern.search(line)  # the pattern may spell the echo out
            return Reply(line, match) if match and match.start(self._group) >= start else None
        decimal = self._notation == "decimal"
        match = (_WHOLE_LINE if decimal else _WHOLE_HEX).fullmatch(rest)
        if not match or self._complaint.search(rest):
            return None
        label = match["label"].rstrip(" \t=:,")
        if match["value"].isalpha() and match.end("value") < len(rest):
            return None  # a word such as "info"
        return Reply(rest, match, label) if self._label in (None, label) else None

    def read(self, reply: Reply, alone: bool = True, learn: bool = True) -> Sample:
        """`alone` is False if the reply is for other signals too."""
        try:
            if reply.match is None:
                value = self._words[reply.line.lower()] if alone else math.nan
            else:
                value = self._value(reply.match, learn)
        except ValueError as problem:
            return Sample(problem=f"the reply {shown(reply.line)} {problem}")
        if not math.isfinite(value):
            meaning = "has no reading" if math.isnan(value) else "is over range, so no reading"
            return Sample(value, f"the reply {shown(reply.line)} means that it {meaning}")
        if learn:
            self._label = reply.label
        return Sample(value)

    def _value(self, match: re.Match[str], learn: bool) -> float:
        text = (match[self._group] or "").strip()
        if text.lower() in self._words:
            return self._words[text.lower()]
        if self._notation != "decimal":
            return self._hexadecimal(text)
        if self.pattern:
            if not _NUMBER.fullmatch(text):
                raise ValueError(f"gives {shown(text)}, which is not one number")
            _check_whole(match, self._group)
        if "," in text and not self._decimal_comma:
            raise ValueError(
                "has a comma. If it is a decimal one, set decimal_comma = true; if it parts two "
                "values, pick one with a pattern"
            )
        if "." in text and self._decimal_comma:
            raise ValueError("has a decimal point. Remove decimal_comma")
        value = float(text.replace(",", "."))
        if not abs(value) < OVER_RANGE:
            no_value = NOT_A_NUMBER[0] < abs(value) < NOT_A_NUMBER[1]
            return math.nan if no_value else value * math.inf
        after = _UNIT_AFTER.match(match.string, match.end(self._group))
        return value * self._scale(after[1] if after else "", learn)

    def _hexadecimal(self, text: str) -> float:
        if not (digits := _HEX.fullmatch(text)):
            raise ValueError(f"gives {shown(text)}, which is no hexadecimal number")
        value, modulus = int(digits[1], 16), 16 ** len(digits[1])
        negative = self._notation == "signed_hex" and value >= modulus // 2
        return float(value - modulus if negative else value)

    def _scale(self, unit: str, learn: bool) -> float:
        if self._unit:
            power = _power_between(unit, self._unit) if unit else 0
            if power is None:
                raise ValueError(f"is in {shown(unit)}, which is not unit = {shown(self._unit)}")
            return 10.0**power
        if self._first_unit is None and learn:
            self._first_unit = unit
        if (first := self._first_unit) is None or unit == first:
            return 1.0
        # What follows a pattern's number may be any word, so only a change of prefix counts.
        related = _power_between(unit, first) is not None or unit.lower() == first.lower()
        if related or {unit, first} <= {"", *_PREFIXES} or not self.pattern:
            raise ValueError(
                f"is in {shown(unit)}, but the first was in {shown(first)}. Fix the instrument's "
                "range, or set 'unit' to have prefixes converted"
            )
        return 1.0


def cost_group(text: str | None, wiring: Wiring) -> str | int | None:
    """None if the reply has only outputs, and a formula or targets make the cost."""
    pattern = re.compile(text or "")
    for name in wiring.outputs:
        if name not in pattern.groupindex:
            raise SetupError(
                f"the output '{name}' needs a named group in 'pattern', as in "
                f"pattern = '(?P<cost>[^;]+);(?P<{name}>[^;]+)'."
            )
    if COST in pattern.groupindex:
        return COST
    taken = [pattern.groupindex[name] for name in wiring.outputs]
    others = [number for number in range(1, pattern.groups + 1) if number not in taken]
    if len(others) == 1 or not pattern.groups:
        return others[0] if others else 0
    if not wiring.needs_cost:
        return None
    raise SetupError("pattern: say which group is the cost, with (?P<cost>...).")


def _group_of(name: str, pattern: re.Pattern[str] | None) -> str | int:
    if pattern is None:
        return "value"
    if name in pattern.groupindex:
        return name
    if pattern.groups > 1:
        raise SetupError(
            f"'{name}': say which group of the pattern is the value, with (?P<{name}>...), "
            "or write the others as (?:...)."
        )
    return pattern.groups


def _check_whole(match: re.Match[str], group: str | int) -> None:
    """A pattern must not cut a number short: of its sign, its exponent or its decimals."""
    start, end = match.span(group)
    line, text = match.string, match[group]
    cut = re.search(r"[0-9.]$", line[:start]) and text[0].isdigit()
    cut = cut or re.match(r"[0-9]|\.[0-9]|[eE][-+]?[0-9]", line[end:])
    cut = cut or (line[:start].endswith("-") and "-(" not in match.re.pattern)
    if "." not in text and "," not in match.re.pattern + text:
        cut = cut or re.search(r"(?<![0-9.])[0-9]+,$", line[:start])
        cut = cut or re.match(r",[0-9]", line[end:])
    if cut and not _has_fixed_width(match, end):
        raise ValueError(
            f"holds more of a number than the pattern's {shown(text)}. Widen the group, as in "
            "([-+0-9.,Ee]+), or put a comma that parts two values into the pattern. For packed "
            "digits, spell out the whole line, as in ^[0-9]{4}([0-9]{4})$"
        )


def _has_fixed_width(match: re.Match[str], end: int) -> bool:
    """Whether the pattern spells out the whole line, and would refuse one digit more."""
    line = match.string
    return match[0] == line and not match.re.fullmatch(f"{line[:end]}0{line[end:]}")


def _power_between(unit: str, target: str) -> int | None:
    """The power of ten from one unit to the other, or None unless only their prefixes differ."""
    theirs = _readings_of(target)
    for base, power in _readings_of(unit).items():
        if base in theirs:
            return power - theirs[base]
    return None


def _readings_of(unit: str) -> dict[str, int]:
    bases = {unit: 0}
    if len(unit) > 1 and unit[0] in _PREFIXES:
        # To SCPI, which writes in capitals, M is milli, but for these.
        doubtful = unit[0] == "M" and unit[1:].lower() not in ("hz", "ohm", "ω")
        squared = unit[-1].isdigit() and "/" not in unit
        if not (doubtful or squared):
            bases[unit[1:]] = _PREFIXES[unit[0]]
    return bases
