"""A sudden change of the plant: noticing one, and the hypotheses of what it was."""

import numpy as np

from reszo_online.methods.unified.arrays import Array
from reszo_online.methods.unified.filters import Filters
from reszo_online.snapshot import Stateful

SLACK, GROSS = 4.0, 16.0  # squared surprises: what is free, and the most that one reading counts
LEAP = 100.0  # one that a lost signal is likely to pass
FALSE_ALARM, GAIN, MOVED, LOST = KINDS = range(4)
RELEARN = 5  # readings that the noise then rests on, where it may have changed too


class Detector(Stateful):
    """A CUSUM test on the squared surprises."""

    def __init__(self, threshold: float) -> None:
        self._threshold, self._sum, self._onset, self._gross = threshold, 0.0, 0, False

    def watch(self, cycles: list[int], surprises: list[float]) -> int | None:
        """The cycle at which the plant changed, if these readings show that it has."""
        for cycle, surprise in zip(cycles, surprises, strict=True):
            if not self._sum or (surprise > GROSS and not self._gross):
                self._onset, self._gross = cycle, surprise > GROSS
            self._sum = max(0.0, self._sum + min(surprise, GROSS) - SLACK)
        if self._sum <= self._threshold:
            return None
        self._sum = 0.0
        return self._onset


def branch(live: Filters, weights: Array, size: int, dark: bool) -> Filters:
    """Each leading filter becomes one of each kind. The next readings decide among them.

    A `LOST` filter keeps its map, for when the signal is back. There is none unless `dark`.
    """
    parents = np.argsort(-weights)[: size // len(KINDS)]
    live, kind = live.take(np.tile(parents, len(KINDS))), np.repeat(KINDS, parents.size)
    leapt = (live.error[0] ** 2 / live.noise[0]).max() > LEAP
    live.error *= kind[:, None] != FALSE_ALARM
    live.doubt_change(kind == MOVED)
    live.weight[(kind == FALSE_ALARM) | (kind == LOST) | (live.lit == 0)] = RELEARN
    live.lit = np.where(kind == FALSE_ALARM, live.lit, (kind != LOST) | (not dark))
    live.evidence -= np.array([2, 0, 1.5, 1 if leapt else 8])[kind]
    return live
