"""Readings that repeat exactly: a coarse sensor, or a cost that comes in steps.

A plateau looks free of noise, and its edge like a bowl, so the dither would shrink and stay on it.
While new lows keep coming, the dither is therefore held wide enough to reach the edges. After
that it rests, and looks again ever more rarely.
"""

import math

import numpy as np

from reszo_online.arguments import Vector
from reszo_online.methods.auto.model import parameters as p
from reszo_online.snapshot import Stateful


class Plateau(Stateful):
    def __init__(self, inputs: int) -> None:
        self._last, self._least, self._tied = math.nan, math.inf, False
        self._search = p.PLATEAU_SEARCH * (inputs + 2)
        self._ties = 0  # in a row
        self.push = -math.inf  # ties in the last batch beyond their share, if a search is on
        self.blank = False  # whether no reading has changed since before a whole search
        self.reset()

    def reset(self) -> None:
        self._low, self._idle, self._rest = math.inf, 0, p.PLATEAU_BACK_OFF * self._search

    @property
    def step(self) -> float:
        """The least recent change of reading, once two setpoints have read the same."""
        return self._least if self._tied and self._least < math.inf else 0.0

    @property
    def flat(self) -> bool:
        """Whether a search has found no edge for a good while."""
        return self._ties > self._search / 3 and self.push > 0

    def watch(self, readings: list[float], offsets: Vector) -> None:
        ties = 0
        for i, reading in enumerate(readings):
            change, self._last = abs(reading - self._last), reading
            if change == 0:
                ties, self._ties = ties + 1, self._ties + 1
                if i and not self._tied:
                    self._tied = not np.array_equal(offsets[i], offsets[i - 1])
            elif change > 0:
                self._ties, self._least = 0, min(p.QUANTUM_GROWTH * self._least, change)
        ending = self._idle < self._search <= self._idle + len(readings)
        self.blank = self._ties > 0 and (self.blank or (ending and self._ties >= self._idle))
        self._idle += len(readings)
        if min(readings) < self._low:
            self.reset()
            self._low = min(readings)
        elif self._idle > self._search + self._rest:
            self._idle, self._rest = (
                0,
                min(p.PLATEAU_BACK_OFF * self._rest, p.PLATEAU_LONGEST_REST * self._search),
            )
        searching = self._tied and self._idle < self._search
        self.push = ties - p.PLATEAU_TIES * len(readings) if searching else -math.inf
