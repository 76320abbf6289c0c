"""The last m readings, and the surrogate that fits them, solved afresh each cycle."""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from reszo_online.arguments import Vector
from reszo_online.methods.blas import one_thread
from reszo_online.snapshot import Stateful

Matrix = NDArray[np.float64]

EPSILON = float(np.finfo(float).eps)
UNTHREADED_ENTRIES = 4096  # BLAS keeps a matrix this small on one thread by itself
RANK_MARGIN = 100  # a pivoted QR may underestimate the condition number, but not by this much


class Window(Stateful):
    """Fits cost − newest cost to Δ = point − newest point, and to ½Δ² if quadratic."""

    def __init__(self, length: int, start: Vector, quadratic: bool) -> None:
        self.quadratic = quadratic
        self.point, self.cost = start, 0.0  # the newest reading
        # The others, in a ring.
        self.points, self.costs = np.zeros((length - 1, start.size)), np.zeros(length - 1)
        self.count = 0
        self.columns = start.size * (1 + quadratic)
        # As in numpy.linalg.lstsq, singular values below this share of the largest count as zero.
        self.cutoff = EPSILON * max(self.costs.size, self.columns)

    @property
    def full(self) -> bool:
        return self.count > self.costs.size

    def add(self, point: Vector, cost: float) -> Vector | None:
        """Take a reading. After the first m, give the pseudoinverse's g, or g and h joined."""
        warm = self.full
        self._store(point, cost)
        if not warm:
            return None
        if self.costs.size * self.columns <= UNTHREADED_ENTRIES:
            return self._fit()
        with one_thread:
            return self._fit()

    def _store(self, point: Vector, cost: float) -> None:
        slot = self.count % self.costs.size
        self.points[slot], self.costs[slot] = self.point, self.cost
        self.point, self.cost = point, cost
        self.count += 1

    def _features(self, points: Matrix) -> Matrix:
        offsets = points - self.point
        if self.quadratic:
            return np.concatenate([offsets, 0.5 * offsets * offsets], axis=-1)
        return offsets

    def _fit(self) -> Vector:
        rows = self._features(self.points)
        count, columns = rows.shape
        changes = np.zeros(max(count, columns))  # LAPACK puts the solution here too
        np.subtract(self.costs, self.cost, out=changes[:count])
        pivots = np.zeros(columns, np.int32)
        work = 4 * min(count, columns) + 3 * columns + 1
        _, fit, _, rank, _ = lapack.dgelsy(rows, changes, pivots, RANK_MARGIN * self.cutoff, work)
        if rank in (0, min(count, columns)):
            return np.asarray(fit[:columns])
        return self._fit_by_svd()[0]

    def _fit_by_svd(self) -> tuple[Vector, float]:
        """The fit at any rank, and the least singular value over the greatest."""
        try:
            fit, _, _, values = np.linalg.lstsq(self._features(self.points), self.costs - self.cost)
        except np.linalg.LinAlgError:
            return np.full(self.columns, np.nan), 0.0
        return np.asarray(fit, dtype=float), float(values[-1] / values[0]) if values[0] else 0.0
