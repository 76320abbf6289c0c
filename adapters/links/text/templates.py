"""Command templates such as `VOLT {voltage:.3f}`, and the grid that each rounds to."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from string import Formatter

from adapters.contract import SetupError, Wiring
from adapters.wording import shown, suggest

_SPEC = re.compile(r"[-+ ]?[0-9]{0,3}(?:(?:\.([0-9]{1,2}))?([fFeEgG]?)|([dxX]))")
EXACT_DIGITS = 17  # significant digits that give any float back


@dataclass(frozen=True)
class _Field:
    index: int
    spec: str
    whole: bool
    grid: float | None
    modulus: int = 0  # of two's complement, in which a negative number is written

    def write(self, value: float) -> tuple[str, float]:
        """The text, and the value that it stands for."""
        if self.whole:
            whole = round(value)
            if self.modulus and whole < -self.modulus // 2:
                raise ValueError(f"{whole} does not fit the format {self.spec}")
            digits = whole + self.modulus if whole < 0 else whole
            return format(digits, self.spec), float(whole)
        text = format(value + 0.0, self.spec)  # no negative zero
        return text, float(text)


class Template:
    """Raises SetupError unless it names each input, in a format whose rounding is safe."""

    def __init__(self, text: str, wiring: Wiring, key: str = "send") -> None:
        try:
            pieces = list(Formatter().parse(text))
        except ValueError as error:
            raise SetupError(f"{key}: {error}. Write a literal brace twice: {{{{.") from None
        indices = {name: index for index, name in enumerate(wiring.inputs)}
        self._parts: list[str | _Field] = []
        grids: dict[int, list[float]] = {}
        for literal, name, spec, conversion in pieces:
            self._parts.append(literal)
            if name is None:
                continue
            if name not in indices:
                if list(indices) == ["value"]:
                    raise SetupError(f"{key}: write {{value}} in place of {shown(name)}.")
                raise SetupError(f"{key}: {shown(name)} is not an input. {suggest(name, indices)}")
            if conversion:
                raise SetupError(f"{key}: remove the {shown('!' + conversion)} after '{name}'.")
            field = _field(indices[name], spec or "", wiring, key)
            self._parts.append(field)
            grids.setdefault(field.index, []).extend([field.grid] if field.grid else [])
        for name, index in indices.items():
            if index not in grids:
                what = "the value" if name == "value" else f"the input '{name}'"
                raise SetupError(f"{key} never sets {what}. Add {{{name}:.3f}} to it.")
        # Powers of ten nest, so each format of an input can write the coarsest grid exactly.
        self.grids = [max(grids[index], default=None) for index in indices.values()]

    def render(self, setpoint: Sequence[float]) -> tuple[str, list[float]]:
        """The command, and the values that it holds. Raises ValueError if one does not fit."""
        sent, command = [float(value) for value in setpoint], []
        for part in self._parts:
            if isinstance(part, str):
                command.append(part)
            else:
                text, sent[part.index] = part.write(sent[part.index])
                command.append(text)
        return "".join(command), sent


def largest(wiring: Wiring, index: int) -> float:
    """The greatest magnitude within an input's bounds."""
    return max(map(abs, wiring.bounds[index])) if wiring.bounds else math.inf


def _field(index: int, spec: str, wiring: Wiring, key: str) -> _Field:
    name = wiring.inputs[index]
    match = _SPEC.fullmatch(spec)
    if not match:
        raise SetupError(
            f"{key}: {shown(spec)} is no format for '{name}'. Write {{{name}:.3f}} for three "
            f"decimals, {{{name}:d}} for whole numbers, or {{{name}}} for every digit."
        )
    precision, kind, whole = match.groups()
    if whole:
        return _Field(index, spec, True, 1.0, _modulus(index, spec, wiring, key))
    places = int(precision or 6)
    if kind.lower() == "f":
        return _Field(index, spec, False, float(f"1e-{places}"))
    digits = places + 1 if kind.lower() == "e" else max(places, 1)
    if digits >= EXACT_DIGITS or not (kind or precision):
        return _Field(index, spec, False, None)
    # These formats round coarsest at the far bound. That grid is exact everywhere within.
    size = largest(wiring, index)
    if math.isinf(size):
        raise SetupError(
            f"{key}: {{{name}:{spec}}} rounds large values coarsely, so a step could pass "
            f"max_step. Give '{name}' both a min and a max, or fixed decimals: {{{name}:.6f}}."
        )
    # A bound that is a power of ten needs one digit only, so the decade below it decides.
    decade = Decimal(repr(float(size))).next_minus().adjusted() if size else 0
    return _Field(index, spec, False, float(f"1e{decade - digits + 1}"))


def _modulus(index: int, spec: str, wiring: Wiring, key: str) -> int:
    """Hexadecimal of a fixed width, with no place for a sign, is two's complement."""
    if not (fixed := re.fullmatch(r"0([1-9][0-9]?)[xX]", spec)):
        return 0
    half: int = 16 ** int(fixed[1]) // 2
    low, high = wiring.bounds[index] if wiring.bounds else (-math.inf, math.inf)
    if -math.inf < low < 0 and not (-half <= low and high < half):
        raise SetupError(
            f"{key}: {{{wiring.inputs[index]}:{spec}}} is two's complement, which holds {-half} to "
            f"{half - 1}. Keep min and max within that, or write more digits."
        )
    return 2 * half
