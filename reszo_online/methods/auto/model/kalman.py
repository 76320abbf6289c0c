"""A Kalman filter that learns its own variances.

The covariance is kept as one part per source of error, each for a unit variance. A new variance
then applies to the past too, and the likelihood's gradient needs no second filter.
"""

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


class Kalman(Stateful):
    def __init__(self, mean: Vector, prior: Vector, variances: Vector) -> None:
        self.variances = Variances(variances)
        self.parts = np.zeros((SOURCES, *prior.shape))
        self.parts[PRIOR] = prior
        # The mean, then its derivatives by the logarithms of the variances.
        self._means = np.zeros((1 + SOURCES, mean.size))
        self._means[0] = mean
        self.refresh()

    @property
    def mean(self) -> Vector:
        mean: Vector = self._means[0]
        return mean

    @property
    def diagonals(self) -> Vector:
        return _diagonals(self.parts)

    def refresh(self) -> None:
        """Bring `covariance` up to date with `parts` and the variances."""
        self.covariance = _total(self.variances.values, self.parts)

    def shift(self, target: slice, source: slice, matrix: Vector) -> None:
        """state[target] += matrix @ state[source]"""
        parts = self.parts
        self._means[:, target] += self._means[:, source] @ matrix.T
        parts[:, target] += matrix @ parts[:, source]
        parts[:, :, target] += parts[:, :, source] @ matrix.T

    def compare(self, rows: Vector, errors: Vector, readings: Vector) -> Comparison:
        """For readings = rows @ state + errors, whose variances come a row per source."""
        count, size = rows.shape
        innovation = readings - rows @ self.mean
        cross = (self.parts.reshape(-1, size) @ rows.T).reshape(SOURCES, size, count)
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
        diagonals = self.diagonals
        diagonals += ROUNDING * abs(diagonals)
        halves = ((cross + left).reshape(-1, count) @ gain.T).reshape(self.parts.shape)
        np.subtract(self.parts, halves, out=halves)
        np.add(halves, halves.transpose(0, 2, 1), out=self.parts)
        self.parts *= 0.5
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
