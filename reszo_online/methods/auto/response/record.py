"""The recent setpoints and readings, from which a response is fitted."""

import numpy as np

from reszo_online.arguments import Vector
from reszo_online.snapshot import Stateful


class Record(Stateful):
    """A ring of rows. Each is the mean of `stride` cycles, so that a slow response fits too."""

    def __init__(self, size: int, channels: int, capacity: int, stride: int = 1) -> None:
        self.size, self.stride = size, stride
        self.cut = False  # whether older rows have been dropped
        self._rows = np.zeros((capacity, size + channels))
        self._written = 0
        self._open: list[Vector] = []

    def __len__(self) -> int:
        return min(self._written, len(self._rows))

    @property
    def inputs(self) -> Vector:
        """A row per input, oldest first."""
        return self._ordered()[:, : self.size].T.copy()

    def readings(self, channel: int) -> Vector:
        """NaN where there was none."""
        return self._ordered()[:, self.size + channel].copy()

    def add(self, inputs: Vector, readings: list[float]) -> None:
        row = np.concatenate([inputs, readings])
        if self.stride > 1:
            self._open.append(row)
            if len(self._open) < self.stride:
                return
            row, self._open = mean_of_known(np.array(self._open)), []
        self._rows[self._written % len(self._rows)] = row
        self._written += 1
        self.cut |= self._written > len(self._rows)

    def forget(self, rows: int) -> None:
        """Drop the readings, and all but the last rows of inputs, which later ones answer to."""
        kept = self._ordered()[-rows:]
        kept[:, self.size :] = np.nan
        self._refill(kept, len(self._rows))
        self.cut = False

    def resize(self, capacity: int) -> None:
        self.cut |= len(self) > capacity
        self._refill(self._ordered()[-capacity:], capacity)

    def coarsen(self) -> None:
        rows = self._ordered()[len(self) % 2 :]
        self._refill(mean_of_known(np.array([rows[::2], rows[1::2]])), len(self._rows))
        self.stride *= 2

    def _refill(self, rows: Vector, capacity: int) -> None:
        self._rows, self._written = np.zeros((capacity, rows.shape[1])), len(rows)
        self._rows[: len(rows)] = rows

    def _ordered(self) -> Vector:
        return np.roll(self._rows[: len(self)], -self._written, axis=0)


def mean_of_known(rows: Vector) -> Vector:
    """Along the first axis, without the entries that are NaN. It is NaN where all are."""
    known = ~np.isnan(rows)
    counts = known.sum(axis=0)
    # Summing the differences from one entry keeps a constant exact.
    base = np.fmax.reduce(rows, axis=0)
    mean: Vector = base + np.where(known, rows - base, 0.0).sum(axis=0) / np.maximum(counts, 1)
    return mean


def refresh_period(readings: Vector) -> int:
    """The rows between the renewals of a sample-and-hold meter, or 1 if it is none."""
    known = np.flatnonzero(~np.isnan(readings))
    gaps = np.diff(known[1:][np.diff(readings[known]) != 0])
    return int(np.median(gaps)) if len(gaps) and gaps.min() >= max(2, np.median(gaps) - 1) else 1
