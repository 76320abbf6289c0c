"""What the links to typed, time-stamped variables share."""

import math


def whole(value: float, bounds: tuple[float, float]) -> int:
    """The nearest integer, and one within the bounds if they hold any."""
    low, high = bounds
    nearest = round(value)
    if nearest > high and nearest - 1 >= low:
        return nearest - 1
    return nearest + 1 if nearest < low and nearest + 1 <= high else nearest


class Updates:
    """Dates values by when their time stamp changes, as the server's clock may be wrong."""

    def __init__(self) -> None:
        # Per signal: its stamp, when that was last asked for, and the time that it came after.
        self._seen: dict[str, tuple[object, float, float]] = {}

    def date(self, name: str, stamp: object, asked: float) -> float:
        """A moment, on time.monotonic, after which the server took the value."""
        before, last_asked, after = self._seen.get(name, (stamp, -math.inf, -math.inf))
        after = after if stamp == before else last_asked
        self._seen[name] = stamp, asked, after
        return after
