"""A Kalman filter that learns its own variances.

The covariance is kept as one part per source of error, each for a unit variance. A new variance
then applies to the past too, and the likelihood's gradient needs no second filter.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from reszo_online.arguments import Vector
from reszo_online.methods.auto.model import parameters as p
from reszo_online.methods.auto.model.variances import PRIOR, SOURCES, Variances
from reszo_online.snapshot import Stateful

ROUNDING = 1e-13  # added to each variance, relatively, so that the covariance stays positive


class Comparison(NamedTuple):
    """A batch of readings against their forecast."""

    rows: Vector
    innovation: Vector
    cross: Vector  # the covariance of state and readings, by source
    spreads: Vector  # the readings' covariance, by source
    whiten: Vector
    surprises: Vector  # each innovation given those before it, in standard deviations
    excess: Vector | None  # the variance that would explain each outlier, if there is one


class Filter(Stateful, ABC):
    """Everything but how the covariance is stored."""

    def __init__(self, mean: Vector, variances: Vector) -> None:
        self.variances = Variances(variances)
        # The mean, then its derivatives by the logarithms of the variances.
        self._means = np.zeros((1 + SOURCES, mean.size))
        self._means[0] = mean

    @property
    def mean(self) -> Vector:
        mean: Vector = self._means[0]
        return mean

    @property
    @abstractmethod
    def diagonals(self) -> Vector:
        """Each state's variance, a row per source, to write to."""

    @abstractmethod
    def covariances(self, *blocks: slice) -> list[Vector]:
        """Of each block of states. A vector stands for a diagonal matrix."""

    @abstractmethod
    def forecast_variances(self, rows: Vector) -> Vector:
        """The variances of rows @ state."""

    @abstractmethod
    def add_along(self, source: int, states: slice, way: Vector) -> None:
        """Allow for an unknown multiple of `way` in these states."""

    @abstractmethod
    def shift(self, target: slice, source: slice, matrix: Vector) -> None:
        """state[target] += matrix @ state[source]"""

    @abstractmethod
    def _cross(self, rows: Vector) -> Vector:
        """The covariance of the state with rows @ state, by source."""

    @abstractmethod
    def _reduce(self, spread: Vector, gain: Vector) -> None:
        """Take the symmetric part of spread @ gain.T from each source's covariance."""

    def compare(self, rows: Vector, errors: Vector, readings: Vector) -> Comparison:
        """For readings = rows @ state + errors, whose variances come a row per source."""
        innovation, cross = readings - rows @ self.mean, self._cross(rows)
        spreads = rows @ cross
        own = _diagonals(spreads)
        own += errors + ROUNDING * own
        whiten = whitener(_total(self.variances.values, spreads))
        surprises, excess = whiten @ innovation, None
        if abs(surprises).max() > p.OUTLIER:
            surprises, excess = _set_aside(whiten, innovation)
        return Comparison(rows, innovation, cross, spreads, whiten, surprises, excess)

    def update(self, comparison: Comparison) -> None:
        rows, innovation, cross, spreads, whiten, _, excess = comparison
        values, count = self.variances.values, len(rows)
        score, information = self._evidence(comparison)
        if excess is not None:
            _diagonals(spreads)[PRIOR] += excess / values[PRIOR]
            whiten = whitener(_total(values, spreads))
        precision = whiten.T @ whiten
        gain = _total(values, cross) @ precision
        left = cross - gain @ spreads
        derivatives = self._means[1:]
        derivatives += values[:, None] * (left @ (precision @ innovation))
        derivatives -= derivatives @ rows.T @ gain.T
        self._means[0] += gain @ innovation

        # Joseph's form, which holds for each part although the gain is best only for their sum.
        self._reduce(cross + left, gain)
        self.variances.update(score, information, count)

    def _evidence(self, comparison: Comparison) -> tuple[Vector, Vector]:
        """The log-likelihood's gradient and Fisher information, by the log-variances."""
        whiten, surprises = comparison.whiten, comparison.surprises
        if comparison.excess is not None:
            surprises = np.clip(surprises, -p.OUTLIER, p.OUTLIER)
        shares = (whiten @ comparison.spreads @ whiten.T).reshape(SOURCES, -1)
        shares *= self.variances.values[:, None]
        pulls = self._means[1:] @ (whiten @ comparison.rows).T
        residual = (surprises[:, None] * surprises).ravel()
        residual[:: surprises.size + 1] -= 1
        return shares @ residual / 2 + pulls @ surprises, shares @ shares.T / 2 + pulls @ pulls.T


class Kalman(Filter):
    """With the whole covariance. `prior` is its diagonal at first."""

    def __init__(self, mean: Vector, prior: Vector, variances: Vector) -> None:
        super().__init__(mean, variances)
        self._parts = np.zeros((SOURCES, mean.size, mean.size))
        self._parts[PRIOR] = np.diag(prior)

    @property
    def diagonals(self) -> Vector:
        return _diagonals(self._parts)

    def covariances(self, *blocks: slice) -> list[Vector]:
        total = _total(self.variances.values, self._parts)
        return [total[states, states] for states in blocks]

    def forecast_variances(self, rows: Vector) -> Vector:
        return np.asarray(np.vecdot(rows @ _total(self.variances.values, self._parts), rows))

    def add_along(self, source: int, states: slice, way: Vector) -> None:
        self._parts[source, states, states] += way[:, None] * way

    def shift(self, target: slice, source: slice, matrix: Vector) -> None:
        parts = self._parts
        self._means[:, target] += self._means[:, source] @ matrix.T
        parts[:, target] += matrix @ parts[:, source]
        parts[:, :, target] += parts[:, :, source] @ matrix.T

    def _cross(self, rows: Vector) -> Vector:
        count, size = rows.shape
        return (self._parts.reshape(-1, size) @ rows.T).reshape(SOURCES, size, count)

    def _reduce(self, spread: Vector, gain: Vector) -> None:
        parts, diagonals = self._parts, self.diagonals
        diagonals += ROUNDING * abs(diagonals)
        halves = (spread.reshape(-1, gain.shape[1]) @ gain.T).reshape(parts.shape)
        np.subtract(parts, halves, out=halves)
        np.add(halves, halves.transpose(0, 2, 1), out=parts)
        parts *= 0.5


def _diagonals(stack: Vector) -> Vector:
    """A view of each matrix's diagonal, to write to."""
    return stack.reshape(SOURCES, -1)[:, :: stack.shape[1] + 1]


def _total(values: Vector, stack: Vector) -> Vector:
    return (values @ stack.reshape(SOURCES, -1)).reshape(stack.shape[1:])


def whitener(covariance: Vector) -> Vector:
    factor, failed = dpotrf(covariance, lower=1)
    if failed:
        raise FloatingPointError("rounding has made the covariance indefinite")
    inverse: Vector = dtrtri(factor, lower=1)[0]
    return inverse


def _set_aside(whiten: Vector, innovation: Vector) -> tuple[Vector, Vector]:
    """Judge the readings in turn, without letting an outlier make those after it look odd."""
    tamed = innovation.copy()
    surprises, excess = np.zeros(len(tamed)), np.zeros(len(tamed))
    for i, row in enumerate(whiten):
        surprises[i] = row @ tamed
        if abs(surprises[i]) > p.OUTLIER:
            tamed[i] -= surprises[i] / row[i]
            excess[i] = (surprises[i] / row[i]) ** 2
    return surprises, excess
