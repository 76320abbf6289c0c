"""Keeps a recurring warning from flooding the log."""

import logging
import time
from collections.abc import Callable

LEAST_GAP, LONGEST_GAP = 10.0, 600.0


class Throttle:
    """Lets a recurring warning through at doubling intervals, with a count of those held back."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock, self._gap, self._next, self._held = clock, 0.0, -float("inf"), 0

    def warn(self, log: logging.Logger, message: str) -> bool:
        now = self._clock()
        if now < self._next:
            self._held += 1
            return False
        count = f" (after {self._held} more that were not logged)" if self._held else ""
        log.warning("%s%s", message, count)
        recurring = now < self._next + LONGEST_GAP
        self._gap = min(2 * self._gap, LONGEST_GAP) if recurring else LEAST_GAP
        self._next, self._held = now + self._gap, 0
        return True
