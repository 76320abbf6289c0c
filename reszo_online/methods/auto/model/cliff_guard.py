"""Tells a cliff, where the cost leaps up, from outliers and from a jump of the whole plant.

One far too high reading may be an outlier. After a second, the plant goes back to its last good
setpoint. If that reads as it did, the trouble lies in where it went, and it moves with more care.
"""

import math

from reszo_online.arguments import Vector
from reszo_online.methods.auto.model import parameters as p
from reszo_online.snapshot import Stateful


class CliffGuard(Stateful):
    def __init__(self, start: Vector) -> None:
        self.good = start  # the last setpoint with an ordinary reading
        self.ceiling = math.inf
        self.suspected = False  # so the next reading is to be at `good`
        self._since = p.CLIFF_WINDOW + 1  # readings after the last gross one

    def watch(self, points: list[Vector], surprise: float, jumped: bool, radius: float) -> bool:
        """Whether this batch proves a cliff. Only its last reading can have been a surprise."""
        found = self.suspected and not jumped and abs(surprise) < p.CLIFF_SURPRISE
        gross = surprise > p.CLIFF_SURPRISE and not jumped
        self._since += len(points)
        self.suspected = gross and self._since <= p.CLIFF_WINDOW
        if gross:
            self._since = 0
        self.good = [self.good, *points][-2 if gross else -1]
        self.ceiling = math.inf if jumped else self.ceiling * p.CLIFF_EASING ** len(points)
        if found:
            self.ceiling = max(p.CLIFF_CEILING * min(radius, self.ceiling), p.CLIFF_LEAST)
        return found
