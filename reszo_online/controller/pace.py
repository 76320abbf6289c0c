"""When the next setpoint may go out. No wait here is longer than a slice."""

import math

from reszo_online.controller.link import Link
from reszo_online.controller.record import RunRecord

SLICE = 0.05  # real seconds of waiting, between looks at commands and signals
GRACE = 0.05  # of a period: a cycle that ends this little past its slot has not overrun
HURRY = 1.0  # seconds that the first step towards safety or an exit waits at most


class Pace:
    """Slots lie on a fixed grid, so there is no drift. Missed ones are dropped, so no burst.

    Slots are on the plant's clock, and rests are in real time.
    """

    def __init__(self, link: Link, record: RunRecord) -> None:
        self._link, self._record = link, record
        self._due: float | None = None
        self._claimed = False  # `_due` has been checked for an overrun
        self._interval = 0.0
        self._strict = False  # whether missing the next slot is an overrun
        self._rest_until: float | None = None
        self._seen = -math.inf  # the plant's clock, as of the last look
        self.lateness: float | None = None  # of the latest cycle

    def rest(self, seconds: float) -> None:
        """Send nothing for so long."""
        self._rest_until = self._link.real_time() + seconds if seconds else None

    def rested(self) -> bool:
        link, until = self._link, self._rest_until
        if until is not None:
            if link.real_time() < until:
                self._record.journal.flush()
                link.rest(until, SLICE)
            if link.real_time() < until:
                return False
            self._rest_until = None
        return True

    def reached(self, until: float) -> bool:
        """Whether the plant's clock shows that time, or a simulator has started again."""
        link, before = self._link, self._seen
        self._seen = link.now()
        if before <= self._seen < until:
            self._record.journal.flush()
            link.wait(until, SLICE)
            before, self._seen = self._seen, link.now()
        return not before <= self._seen < until

    def slot_open(self) -> bool:
        due, interval = self._due, self._interval
        if due is None:
            return True
        if not self._claimed:
            now = self._seen = self._link.now()
            if due - now > 2 * interval:  # a simulator has started again
                due = now
            elif now > due + GRACE * interval:
                self._record.progress.overruns += self._strict
                due = due + math.ceil((now - due) / interval) * interval if self._strict else now
            self._due, self._claimed = due, True
        if not self.reached(due):
            return False
        self._due = min(due, self._seen)
        return True

    def take_slot(self, interval: float, strict: bool) -> float | None:
        """Book the slot after this one, and return how late this one is, if that is strict."""
        due, self._due, self._claimed, self.lateness = self._due, None, False, None
        if interval:
            now = self._link.now()
            due = now if due is None else due
            lateness = max(0.0, now - due)
            # After a late start, leave at least half an interval.
            self._due = due + interval * math.ceil(lateness / interval + 0.5)
            self._interval, self._strict = interval, strict
            self.lateness = lateness if strict else None
        return self.lateness

    def hurry(self) -> None:
        self._strict = False
        if self._due is not None:
            self._due = min(self._due, self._link.now() + HURRY)
