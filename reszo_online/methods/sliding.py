"""Large windows, whose fit is updated in O(d²) a cycle and not solved afresh in O(d³)."""

import math
from abc import ABC, abstractmethod
from contextlib import suppress

import numpy as np

from reszo_online.arguments import Vector
from reszo_online.methods.blas import one_thread
from reszo_online.methods.whitening import StaleError, Whitening
from reszo_online.methods.window import EPSILON, Matrix, Window

# Below either of these, a direct solve is faster than the many short calls of an update.
LEAST_RANK = 32
LEAST_WORK = 150_000  # rows × columns × rank

TOLERANCE = 1e-7  # a bound on a fit's relative error
MOST_CONDITION = 1e11  # past this, W's own rounding spoils its updates
RETRY_MARGIN = 10  # a window this far within that limit is worth factorising again


def make_window(length: int, start: Vector, quadratic: bool, radius: float) -> Window:
    """The fastest window of this size, for readings that begin about `radius` from `start`."""
    rows, columns = length - 1, start.size * (1 + quadratic)
    rank = min(rows, columns)
    if rank < LEAST_RANK or rows * columns * rank < LEAST_WORK:
        return Window(length, start, quadratic)
    return (TallWindow if rows > columns else WideWindow)(length, start, quadratic, radius)


class SlidingWindow(Window, ABC):
    """Keeps a `Whitening` of the window up to date. Where that fails, it solves directly."""

    @np.errstate(all="ignore")
    def __init__(self, length: int, start: Vector, quadratic: bool, radius: float) -> None:
        super().__init__(length, start, quadratic)
        # Factorise made-up points now, so that no cycle has to. The warm-up pushes them all out.
        scatter = np.random.default_rng(0).standard_normal(self.points.shape)
        self.points = start + radius / math.sqrt(start.size) * scatter
        # Beyond 1/cutoff the pseudoinverse drops a singular value, which W knows nothing of.
        self._most_condition = min(MOST_CONDITION, 1 / self.cutoff)
        self._deficient = False
        self._whitening: Whitening | None = None
        with one_thread, suppress(StaleError):
            self._whitening = Whitening(self._tall()[0])

    def add(self, point: Vector, cost: float) -> Vector | None:
        warm = self.full
        dropped, previous = self.points[self.count % self.costs.size].copy(), self.point
        self._store(point, cost)
        with one_thread:
            tall, size = self._tall()
            if self._whitening is not None:
                try:
                    self._slide(self._whitening, tall, dropped, previous)
                    return self._checked_fit(self._whitening, tall, size) if warm else None
                except StaleError:
                    self._whitening = None
            return self._refit(tall, size) if warm else None

    def _refit(self, tall: Matrix, size: float) -> Vector:
        if not self._deficient:
            with suppress(StaleError):
                whitening = Whitening(tall)
                fit = self._checked_fit(whitening, tall, size)
                self._whitening = whitening
                return fit
        fit, spread = self._fit_by_svd()
        self._deficient = spread * self._most_condition < RETRY_MARGIN
        return fit

    def _checked_fit(self, whitening: Whitening, tall: Matrix, size: float) -> Vector:
        condition = size * _norm(whitening.matrix)
        if not 0 < condition < self._most_condition:
            raise StaleError
        return self._solve(whitening, tall, max(TOLERANCE / condition, EPSILON), condition)

    @abstractmethod
    def _tall(self) -> tuple[Matrix, float]:
        """The matrix T to whiten, and what times ‖W‖ bounds the regression's condition number."""

    @abstractmethod
    def _slide(self, whitening: Whitening, tall: Matrix, dropped: Vector, previous: Vector) -> None:
        """Bring W up to date: one point was dropped, and another is no longer the newest."""

    @abstractmethod
    def _solve(
        self, whitening: Whitening, tall: Matrix, tolerance: float, condition: float
    ) -> Vector: ...


class TallWindow(SlidingWindow):
    """More readings than coefficients. T is the paper's X."""

    def _tall(self) -> tuple[Matrix, float]:
        rows = self._features(self.points)
        return rows, _norm(rows)

    def _slide(self, whitening: Whitening, tall: Matrix, dropped: Vector, previous: Vector) -> None:
        if self.quadratic:
            # ½(Δ − s)² = ½Δ² − sΔ + a constant: undo that mixing of the columns.
            inputs, shift = previous.size, self.point - previous
            whitening.matrix[:inputs] += shift[:, None] * whitening.matrix[inputs:]
        # XᵀX has changed only within the span of these three rows.
        changed = np.vstack(
            [self._features(np.array([dropped, previous])), np.ones(len(tall)) @ tall]
        )
        whitening.align(tall, changed)

    def _solve(
        self, whitening: Whitening, tall: Matrix, tolerance: float, condition: float
    ) -> Vector:
        return whitening.fit(tall, self.costs - self.cost, tolerance, EPSILON * condition)[0]


class WideWindow(SlidingWindow):
    """No more readings than coefficients, so the surrogate passes through them all.

    It therefore also matches the change from each reading to the next. Those changes are the
    columns of T: the same equations, of which a cycle replaces only one.
    """

    def _tall(self) -> tuple[Matrix, float]:
        inputs = self.point.size
        rows = np.empty((self.costs.size, self.columns))
        moves = self._to_next(self.points, self.point, rows[:, :inputs])
        offsets = self.points - self.point
        size = _norm(offsets)
        if self.quadratic:
            size *= 1 + max(offsets.max(), -offsets.min()) / 2
            # ½(Δ + move)² − ½Δ² = (Δ + ½ move) move, with no temporaries.
            squares = np.multiply(moves, 0.5, out=rows[:, inputs:])
            squares += offsets
            squares *= moves
        return rows.T, 2 * size  # taking differences at most doubles a singular value

    def _to_next(self, ring: Matrix, newest: Vector | float, out: Matrix) -> Matrix:
        np.subtract(ring[1:], ring[:-1], out=out[:-1])
        out[-1] = ring[0] - ring[-1]
        out[self._last] = newest - ring[self._last]
        return out

    @property
    def _last(self) -> int:
        return (self.count - 1) % self.costs.size

    def _slide(self, whitening: Whitening, tall: Matrix, dropped: Vector, previous: Vector) -> None:
        whitening.replace(tall, self._last)
        # The new centre changes every ½Δ² a little. Gram-Schmidt in turn keeps up with that.
        whitening.align(tall, tall[:0])

    def _solve(
        self, whitening: Whitening, tall: Matrix, tolerance: float, condition: float
    ) -> Vector:
        changes = self._to_next(self.costs, self.cost, np.empty(self.costs.size))
        return whitening.shortest(tall, changes, tolerance)


def _norm(matrix: Matrix) -> float:
    """The Frobenius norm: a cheap bound on the greatest singular value."""
    return float(np.linalg.norm(matrix))
