"""Numbers as Modbus registers, and the blocks of neighbours that share a request."""

import struct
import sys
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

READ_FUNCTIONS = {"coil": 1, "discrete": 2, "holding": 3, "input": 4}
SINGLE_WRITES = (5, 6)
_CODES = {
    "bit": "H",
    "int16": "h",
    "uint16": "H",
    "int32": "i",
    "uint32": "I",
    "int64": "q",
    "uint64": "Q",
    "float32": "f",
    "float64": "d",
}
_FLOAT32_MAX = 3.4028234663852886e38


@dataclass(frozen=True, slots=True)
class Encoding:
    type: str
    low_first: bool = False
    swap_bytes: bool = False

    @property
    def size(self) -> int:
        return struct.calcsize(">" + _CODES[self.type]) // 2

    @property
    def whole(self) -> bool:
        return not self.type.startswith("float")

    @property
    def range(self) -> tuple[float, float]:
        if not self.whole:
            most = _FLOAT32_MAX if self.type == "float32" else sys.float_info.max
            return -most, most
        values = 2 if self.type == "bit" else 1 << 16 * self.size
        return (-values // 2, values // 2 - 1) if self.type.startswith("int") else (0, values - 1)

    def encode(self, value: float) -> list[int]:
        """Raises OverflowError if the type cannot hold the value, which must never wrap round."""
        number = round(value) if self.whole else value
        low, high = self.range
        if not low <= number <= high:
            raise OverflowError(f"{value:g} does not fit the type {self.type}")
        data = struct.pack(">" + _CODES[self.type], number)
        words = list(struct.unpack(self._words(len(data) // 2), data))
        return words[::-1] if self.low_first else words

    def decode(self, words: Sequence[int]) -> float:
        data = struct.pack(self._words(len(words)), *(words[::-1] if self.low_first else words))
        return float(struct.unpack(">" + _CODES[self.type], data)[0])

    def _words(self, count: int) -> str:
        return f"{'<' if self.swap_bytes else '>'}{count}H"


@dataclass(frozen=True, slots=True)
class Point:
    """A signal's place on the bus."""

    name: str
    unit: int
    function: int
    address: int
    size: int
    encoding: Encoding

    @property
    def end(self) -> int:
        return self.address + self.size


def blocks(points: Iterable[Point], longest: int) -> list[list[Point]]:
    """Points that touch, by unit and address. A gap is never bridged: it may not be readable."""
    found: list[list[Point]] = []
    end = 0
    for point in sorted(points, key=lambda p: (p.unit, p.function, p.address)):
        first = found[-1][0] if found else None
        if (
            first
            and (first.unit, first.function) == (point.unit, point.function)
            and point.function not in SINGLE_WRITES
            and point.address <= end
            and point.end - first.address <= longest
        ):
            found[-1].append(point)
            end = max(end, point.end)
        else:
            found.append([point])
            end = point.end
    return found
