"""The experiment behind `reszo verify`: what the estimate gains over the start, and how surely.

Blocks come in groups of four, start-estimate-estimate-start or the reverse, at random. A steady
drift cancels within a group. Any other drift takes a random sign, so it widens the interval and
does not shift it. The interval is Student's, on one contrast per group.
"""

import math
from typing import NamedTuple

import numpy as np

from reszo_online.arguments import Vector
from reszo_online.snapshot import Stateful

CONFIDENCE = 0.95
GROUP = 4  # blocks
LEAST_GROUPS = 3  # fewer give no usable spread
UNKNOWN_RESPONSE = 12.0  # cycles to assume at first
SETTLING = 2.0  # response times discarded in each block, so that a low guess does little harm
UNSETTLED = 0.99  # the confidence at which a transient counts as seen
NEGLIGIBLE = 0.01  # of the difference: a transient that needs no longer blocks
DOUBLINGS = 5  # of the blocks' length, at most, so that the experiment ends


class Gain(NamedTuple):
    """`difference` is the estimate's cost less the start's, and lies in `low`..`high` at 95%."""

    start_cost: float
    estimate_cost: float
    difference: float
    low: float
    high: float
    readings: int  # that these figures rest on


class Verification(Stateful):
    """Says where the plant should be, and takes its readings there.

    The first half of each block is left for settling. If the plant is seen to be still moving in
    that half's later part, the experiment starts again with blocks twice as long.

    Args:
        response_time: The readings that the plant takes to settle, or None if that is unknown.
        seed: Makes the order of the blocks repeatable.
        blocks: Rounded up to a multiple of four.
        readings: The least to keep from each block. A slow plant gets more.
    """

    def __init__(
        self,
        response_time: float | None,
        seed: int | None = None,
        blocks: int = 32,
        readings: int | None = None,
    ) -> None:
        if response_time is None:
            response_time = UNKNOWN_RESPONSE
        if not 0 <= response_time < math.inf:
            raise ValueError(f"the response time must be zero or more, not {response_time}")
        if blocks < GROUP * LEAST_GROUPS:
            raise ValueError(
                f"an interval takes {GROUP * LEAST_GROUPS} blocks or more, not {blocks}"
            )
        if readings is not None and readings < 1:
            raise ValueError(f"a block takes 1 reading or more, not {readings}")
        self._rng = np.random.default_rng(seed)
        self._groups = math.ceil(blocks / GROUP)
        self._quarter = math.ceil(max(readings or 4, SETTLING * response_time) / 2)
        self._doublings = 0
        self._begin()

    @property
    def at_start(self) -> bool:
        """Whether the plant should be at the starting setpoint now, rather than the estimate."""
        group, block = divmod(self._count // (4 * self._quarter), GROUP)
        return not self.done and bool(self._signs[group] > 0) == (block in (0, 3))

    @property
    def progress(self) -> float:
        """From 0 to 1. It starts again from 0 if the blocks are lengthened."""
        return self._count / (self._sums.size * self._quarter)

    @property
    def done(self) -> bool:
        return self._count == self._sums.size * self._quarter

    def add(self, cost: float) -> None:
        """Take a reading from the place that `at_start` names, if it is finite."""
        if self.done or not math.isfinite(cost):
            return
        self._sums.flat[self._count // self._quarter] += cost
        self._count += 1
        if self._count % (GROUP * 4 * self._quarter) or self._doublings == DOUBLINGS:
            return
        if len(self._means()) >= LEAST_GROUPS and self._unsettled():
            self._quarter, self._doublings = 2 * self._quarter, self._doublings + 1
            self._begin()

    def result(self) -> Gain:
        """From the groups completed so far. Raises ValueError if they are too few."""
        kept = self._means()[:, :, 2:].mean(axis=2)
        if len(kept) < LEAST_GROUPS:
            raise ValueError(
                "the verification has too few readings for a result; let it run longer"
            )
        contrasts = self._signed(kept @ [-0.5, 0.5, 0.5, -0.5])
        middle, difference = float(kept.mean()), float(contrasts.mean())
        # A transient that stands clear of the noise may have left as much in the kept readings.
        margin = _margin(contrasts, CONFIDENCE) + self._transient(CONFIDENCE)
        costs = middle - difference / 2, middle + difference / 2
        readings = 2 * self._quarter * kept.size
        return Gain(*costs, difference, difference - margin, difference + margin, readings)

    def _begin(self) -> None:
        self._signs = self._rng.choice([-1.0, 1.0], self._groups)  # 1 if it opens at the start
        self._sums = np.zeros((self._groups, GROUP, 4))  # of each quarter of each block
        self._count = 0

    def _means(self) -> Vector:
        return self._sums[: self._count // (GROUP * 4 * self._quarter)] / self._quarter

    def _signed(self, values: Vector) -> Vector:
        signed: Vector = values * self._signs[: len(values)]
        return signed

    def _transient(self, confidence: float) -> float:
        """How far the readings surely still move, late in a block that follows a change of place.

        Both contrasts cancel a steady drift. The second finds a dead time longer than a block.
        """
        means = self._means()
        kept = means[:, :, 2:].mean(axis=2)
        within = (kept - means[:, :, 1]) @ [0.0, 0.5, 0.0, -0.5]
        across = kept @ [0.25, -0.75, 0.75, -0.25]
        contrasts = self._signed(within), self._signed(across)
        return max(0.0, *(abs(float(c.mean())) - _margin(c, confidence) for c in contrasts))

    def _unsettled(self) -> bool:
        return self._transient(UNSETTLED) > NEGLIGIBLE * abs(self.result().difference)


def _margin(values: Vector, confidence: float) -> float:
    """Half the width of Student's interval for the mean."""
    from scipy.special import stdtrit  # slow to import, and few runs need it

    quantile = stdtrit(len(values) - 1, (1 + confidence) / 2)
    return float(quantile * values.std(ddof=1) / math.sqrt(len(values)))
