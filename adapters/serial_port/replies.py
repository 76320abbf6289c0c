"""An instrument's line to a reading. What could be read in two ways is refused."""

import re
from dataclasses import dataclass

from adapters.contract import Reading, ReadingError, SetupError, Wiring
from adapters.wording import shown

# SCPI gives 9.9E37 for infinity and 9.91E37 for NaN. Less a little, for rounding.
NO_READING = 9.89e37

_NUMBER = re.compile(
    r"[-+]?(?:(?:[0-9]+(?:[.,][0-9]+|\.)?|\.[0-9]+)(?:e[-+]?[0-9]+)?|nan|inf(?:inity)?)", re.I
)
_UNIT = r"(?:[^\W\d_]|[%°])(?:[^\W\d_]|[%°/])*(?:\^?[23])?"
# Each word of a label starts with a letter. A comma after a digit could be a decimal one.
_LABEL = r"(?:[A-Za-z][A-Za-z0-9_?]*(?:[ \t=:]+|(?<![0-9]),[ \t]*))*"
_WHOLE_LINE = re.compile(
    rf"(?:\w*> )?(?P<label>{_LABEL})(?P<cost>{_NUMBER.pattern})[ \t]*(?:{_UNIT})?;?", re.I
)
_UNIT_AFTER = re.compile(rf"[ \t]*({_UNIT})")
_COMPLAINT = re.compile(r"(?<!no )\berr(?:or)?(?![a-z])", re.I)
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


@dataclass(frozen=True)
class Reply:
    """A line that answers a query, though perhaps with nothing usable."""

    match: re.Match[str]
    label: str = ""


def is_complaint(line: str) -> bool:
    return bool(_COMPLAINT.search(line))


class ReplyReader:
    """Keeps the label and the units of the first reading, and holds later ones to them."""

    def __init__(
        self, wiring: Wiring, pattern: str | None, unit: str | None, decimal_comma: bool
    ) -> None:
        self._pattern = re.compile(pattern) if pattern else None
        self._cost = _cost_group(self._pattern, wiring)
        self._outputs, self._unit, self._decimal_comma = wiring.outputs, unit, decimal_comma
        self._label: str | None = None
        self._units: dict[str | int, str] = {}

    def recognise(self, line: str, start: int = 0) -> Reply | None:
        """None for a line that is not shaped like a reply. An echo takes up `line[:start]`."""
        rest = line[start:].lstrip(" \t=:;")
        if self._pattern:
            if _COMPLAINT.match(rest) and "err" not in self._pattern.pattern.lower():
                return None
            if match := self._pattern.search(rest):
                return Reply(match)
            match = self._pattern.search(line)  # the pattern may spell the echo out
            return Reply(match) if match and match.start(self._cost) >= start else None
        match = None if is_complaint(rest) else _WHOLE_LINE.fullmatch(rest)
        if not match:
            return None
        label = match["label"].rstrip(" \t=:,")
        if match["cost"].isalpha() and match.end("cost") < len(rest):
            return None  # a word such as "info"
        return Reply(match, label) if self._label in (None, label) else None

    def read(self, reply: Reply) -> Reading:
        """Raises ReadingError."""
        try:
            cost = self._value(reply.match, self._cost)
            outputs = {name: self._value(reply.match, name) for name in self._outputs}
        except ValueError as problem:
            raise ReadingError(f"the reply {shown(reply.match.string)} {problem}") from None
        self._label = reply.label
        return Reading(cost, outputs)

    def _value(self, match: re.Match[str], group: str | int) -> float:
        text = (match[group] or "").strip()
        if not _NUMBER.fullmatch(text):
            raise ValueError(f"gives {shown(text)}, which is not one number")
        if self._pattern:
            _check_whole(match, group)
        if "," in text and not self._decimal_comma:
            raise ValueError(
                "has a comma. If it is a decimal one, set decimal_comma = true; if it parts two "
                "values, pick one with a pattern"
            )
        if "." in text and self._decimal_comma:
            raise ValueError("has a decimal point. Remove decimal_comma")
        value = float(text.replace(",", "."))
        if not abs(value) < NO_READING:
            raise ValueError("means that the instrument is over range or has no reading")
        after = _UNIT_AFTER.match(match.string, match.end(group))
        return value * self._scale(group, after[1] if after else "")

    def _scale(self, group: str | int, unit: str) -> float:
        if self._unit and group == self._cost:
            power = _power_between(unit, self._unit) if unit else 0
            if power is None:
                raise ValueError(f"is in {shown(unit)}, which is not unit = {shown(self._unit)}")
            return 10.0**power
        first = self._units.setdefault(group, unit)
        # What follows a pattern's number may be any word, so only a change of prefix counts.
        related = _power_between(unit, first) is not None or unit.lower() == first.lower()
        related = related or {unit, first} <= {"", *_PREFIXES}
        if unit != first and (related or not self._pattern):
            fix = "Fix the instrument's range"
            if group == self._cost:
                fix += ", or set 'unit' to have prefixes converted"
            raise ValueError(f"is in {shown(unit)}, but the first was in {shown(first)}. {fix}")
        return 1.0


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
    if cut:
        raise ValueError(
            f"holds more of a number than the pattern's {shown(text)}. Widen the group, as in "
            "([-+0-9.,Ee]+), or put a comma that parts two values into the pattern"
        )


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


def _cost_group(pattern: re.Pattern[str] | None, wiring: Wiring) -> str | int:
    named = dict(pattern.groupindex) if pattern else {}
    for name in wiring.outputs:
        if name not in named:
            raise SetupError(
                f"the output '{name}' needs a named group in 'pattern', as in "
                f"pattern = '(?P<cost>[^;]+);(?P<{name}>[^;]+)'."
            )
    if pattern is None or "cost" in named:
        return "cost"
    others = [n for n in range(1, pattern.groups + 1) if n not in map(named.get, wiring.outputs)]
    if len(others) == 1 or not pattern.groups:
        return others[0] if others else 0
    raise SetupError("pattern: say which group is the cost, with (?P<cost>...).")
