"""Watches the readings of a plant at rest for a change."""

import numpy as np

from reszo_online.arguments import Vector
from reszo_online.snapshot import Stateful

SETTLING = 20  # readings whose mean is the level
SLACK, GROSS = 0.5, 4.0  # deviations: what is free, and the most that one reading counts
THRESHOLD = 11.9  # three gross readings in a row, or about 25 that are one deviation off


class Sleep(Stateful):
    """A two-sided CUSUM test on each output."""

    def __init__(self, noise: Vector, wait: int) -> None:
        """`wait` counts the readings that still show the last probes."""
        self._noise, self._count = noise + 1e-300, -wait
        self._level, self._sums = np.full(noise.size, np.nan), np.zeros((2, noise.size))

    def disturbed(self, values: Vector) -> bool:
        self._count += 1
        if self._count <= 0:
            return False
        self._level = np.where(np.isnan(self._level), values, self._level)
        errors = np.nan_to_num((values - self._level) / self._noise).clip(
            -GROSS - SLACK, GROSS + SLACK
        )
        self._level += errors * self._noise / self._count * (self._count <= 10 * SETTLING)
        slack = SLACK * (1 + SETTLING / self._count) ** 0.5  # the level is in doubt too
        self._sums = np.maximum(self._sums + np.array([errors, -errors]) - slack, 0)
        return bool(self._sums.max() > THRESHOLD)
