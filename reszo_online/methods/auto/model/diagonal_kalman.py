"""The filter for many inputs, whose time and memory grow only in proportion to their number.

It keeps each state's variance, and its covariance with the three shared states: the value, its
rate and the curvature. Given those three, the slopes are taken to be independent. They nearly are,
since they lie along the directions of the probes.
"""

import numpy as np

from reszo_online.arguments import Vector
from reszo_online.methods.auto.model.kalman import ROUNDING, Filter
from reszo_online.methods.auto.model.variances import PRIOR, SOURCES

SHARED = np.array([0, 1, -1])
EACH = np.arange(3)
RIDGE = 1e-9 * np.eye(3)  # on the shared states' correlations, which one source may make exact


class DiagonalKalman(Filter):
    def __init__(self, mean: Vector, prior: Vector, variances: Vector) -> None:
        super().__init__(mean, variances)
        self._diagonals = np.zeros((SOURCES, mean.size))
        self._diagonals[PRIOR] = prior
        self._rows = np.zeros((SOURCES, 3, mean.size))  # of the covariance, for the shared states

    @property
    def diagonals(self) -> Vector:
        return self._diagonals

    def covariances(self, *blocks: slice) -> list[Vector]:
        return [self.variances.values @ self._diagonals[:, states] for states in blocks]

    def forecast_variances(self, rows: Vector) -> Vector:
        shared = np.einsum("s,sij->ij", self.variances.values, self._shared())
        diagonal = self.variances.values @ self._diagonals
        return np.asarray(np.vecdot(_times(rows, shared[None], diagonal[None])[0], rows))

    def add_along(self, source: int, states: slice, way: Vector) -> None:
        self._diagonals[source, states] += way**2

    def shift(self, target: slice, source: slice, matrix: Vector) -> None:
        self._means[:, target] += self._means[:, source] @ matrix.T
        if target.start:  # the slopes, by the curvature
            shared, way = self._shared(), matrix[:, 0]
            spread = 2 * shared[:, 2, target] + shared[:, 2, -1:] * way
            self._diagonals[:, target] += spread * way
            shared[:, :, target] += shared[:, :, -1:] * way
        else:
            rows = np.zeros((3, self.mean.size))
            rows[target, source] = matrix
            rows[EACH, SHARED] += 1
            self._rows = _times(rows, self._shared(), self._diagonals)
            self._rows[:, :, SHARED] = corner = self._rows @ rows.T
            self._diagonals[:, SHARED] = corner[:, EACH, EACH]

    def _shared(self) -> Vector:
        self._rows[:, EACH, SHARED] = self._diagonals[:, SHARED]
        return self._rows

    def _cross(self, rows: Vector) -> Vector:
        return _times(rows, self._shared(), self._diagonals).transpose(0, 2, 1)

    def _reduce(self, spread: Vector, gain: Vector) -> None:
        shared, spread = self._shared(), spread.transpose(0, 2, 1)
        shared -= (spread[:, :, SHARED].transpose(0, 2, 1) @ gain.T + gain[SHARED] @ spread) / 2
        self._diagonals += ROUNDING * abs(self._diagonals) - (spread * gain.T).sum(axis=1)


def _times(rows: Vector, shared: Vector, diagonals: Vector) -> Vector:
    """rows @ covariance, for each covariance that has these shared rows and this diagonal."""
    scales = 1 / np.sqrt(abs(diagonals[:, SHARED, None]) + 1e-300)
    scaled = shared * scales
    correlations = scaled[:, :, SHARED] * scales.transpose(0, 2, 1)
    factors = np.linalg.inv(correlations + RIDGE) @ scaled
    own = np.maximum(diagonals - (factors * scaled).sum(axis=1), 0.0)
    return np.asarray(rows @ scaled.transpose(0, 2, 1) @ factors + own[:, None] * rows)
