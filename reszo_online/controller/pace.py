"""When the next setpoint may go out. Times are on the plant's clock."""

import math

GRACE = 0.05  # of a period: a cycle that ends this little past its slot has not overrun
HURRY = 1.0  # seconds that the first step towards safety or an exit waits at most


class Pace:
    """Slots lie on a fixed grid, so there is no drift. Missed ones are dropped, so no burst."""

    def __init__(self) -> None:
        self._due: float | None = None
        self._interval = 0.0
        self._strict = False  # whether missing the next slot is an overrun

    def slot(self, now: float) -> tuple[float, bool]:
        """The time of the next step, and whether the last one overran."""
        due, interval = self._due, self._interval
        overran = False
        if due is None or due - now > 2 * interval:  # or a simulator has started again
            due = now
        elif now > due + GRACE * interval:
            overran = self._strict
            due = due + math.ceil((now - due) / interval) * interval if overran else now
        self._due = due
        return due, overran

    def begin(self, now: float, interval: float, strict: bool) -> float:
        """Take the slot, book the one after it, and return how late this one is."""
        due = now if self._due is None else self._due
        lateness = max(0.0, now - due)
        self._interval, self._strict = interval, strict
        # After a late start, leave at least half an interval.
        self._due = due + interval * math.ceil(lateness / interval + 0.5) if interval else None
        return lateness

    def hurry(self, now: float) -> None:
        self._strict = False
        if self._due is not None:
            self._due = min(self._due, now + HURRY)
