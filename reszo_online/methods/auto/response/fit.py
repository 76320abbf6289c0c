"""A Bayesian regression of a record on a static map, seen through given dynamics.

Undoing a lag would amplify the noise, so the regressors are filtered and the readings are not.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dpotrf, dtrtri

from reszo_online.arguments import Vector
from reszo_online.methods.auto.response import parameters as p
from reszo_online.methods.auto.response.dynamics import Dynamics, lagged, recursion
from reszo_online.methods.auto.response.record import Record
from reszo_online.methods.blas import one_thread

# The terms of a group share a prior variance, which is learnt.
LEVEL, TREND, BEND, START, MAP, CUBIC, FAST, SLOW, VARYING, DRIFT = range(10)


class Data:
    """One channel of a record, about a centre and in units that make the priors of size one."""

    def __init__(self, record: Record, channel: int, centre: Vector, refresh: int) -> None:
        self.inputs, self.refresh = record.inputs - centre[:, None], refresh
        readings = record.readings(channel)
        usable = ~np.isnan(readings)
        if record.cut:  # the first readings answer to inputs that are no longer known
            usable[: len(usable) // 8] = False
        if refresh > 1:
            usable[1:] &= np.diff(readings) != 0
        self.rows = np.flatnonzero(usable)
        self.last = float(readings[usable][-1]) if usable.any() else 0.0
        readings = readings[usable] - self.last
        self.unit = float(abs(readings).max(initial=0.0))
        self.readings = readings / (self.unit or 1.0)

    def drop_outliers(self, fit: "Fit") -> bool:
        """Leave out the readings that lie far from this fit, and say if there were any."""
        errors = abs(fit.errors)
        kept = errors <= p.OUTLIER * max(1.5 * np.median(errors), 0.5)
        self.rows, self.readings = self.rows[kept], self.readings[kept]
        return not kept.all()


class Fit(NamedTuple):
    dynamics: Dynamics
    evidence: float
    noise: float
    mean: Vector
    root: Vector  # the coefficients' covariance is root.T @ root
    errors: Vector  # in standard deviations
    position: Vector  # where the plant has got to, as the reading sees it

    @property
    def gradient(self) -> Vector:
        return self.mean[: self.position.size]

    @property
    def gradient_covariance(self) -> Vector:
        root = self.root[:, : self.position.size]
        return root.T @ root

    @property
    def significance(self) -> float:
        """Roughly, the standard deviations by which the static map differs from a constant."""
        size = self.position.size
        terms = slice(size * (size + 3) // 2 + 1)
        return significance(self.mean[terms], self.root[:, terms].T @ self.root[:, terms])

    @property
    def effect(self) -> float:
        """The most that a move of `DISTANCE` does to the settled reading."""
        return float(max(abs(self.gradient).max(), abs(self.curvatures()[0]).max() / 2))

    def curvatures(self) -> tuple[Vector, Vector, Vector]:
        """The Hessian's eigenvalues, their standard deviations, and its eigenvectors."""
        size = self.position.size
        first, second = _pairs(size)
        terms = slice(size, size + first.size + 1)
        hessian = np.zeros((size, size))
        hessian[first, second] = self.mean[terms][:-1]
        values, vectors = np.linalg.eigh(
            hessian + hessian.T + 2 * self.mean[terms][-1] * np.eye(size)
        )
        doubts = np.linalg.norm(self.root[:, terms] @ (2 * _quadratic(vectors)), axis=0)
        return values, doubts, vectors

    def step_response(self, length: int) -> tuple[Vector, Vector]:
        """Per input, after a unit step: the share that is still to come, and the transient."""
        dynamics, size = self.dynamics, self.position.size
        step = np.ones((size, length + 1))
        step[:, 0] = 0.0
        delayed = dynamics.delayed(step)
        seen = dynamics.measured(dynamics.actuated(delayed))
        transient = np.zeros_like(step)
        if not dynamics.static:
            terms = np.flatnonzero(np.isin(_groups(size), (FAST, SLOW)))
            gains, root = self.mean[terms], self.root[:, terms]
            shapes = gains.reshape(-1, size, 1) * _transients(dynamics, step, delayed, seen)
            matters = abs(shapes.sum(axis=0)).max() > p.SETTLED * self.effect
            if matters and significance(gains, root.T @ root) > p.SIGNIFICANT:
                transient = shapes.sum(axis=0)
        return 1 - seen[:, 1:], transient[:, 1:]


def fit(data: Data, dynamics: Dynamics) -> Fit:
    driven = dynamics.driven(data.inputs) / p.DISTANCE
    delayed = dynamics.delayed(driven)
    actual = dynamics.actuated(delayed)
    size, length = actual.shape
    terms = dynamics.measured(
        np.concatenate([actual, _quadratic(actual), actual * actual * actual])
    )
    seen, times = terms[:size], np.arange(length)
    start = np.exp(-times / (dynamics.time_constant + max(dynamics.delays)))
    blocks = [terms, _baseline(length), start[None], seen * (times / length - 1)]
    if not dynamics.static:
        transients = _transients(dynamics, driven, delayed, seen)
        blocks += [*transients, _products(transients[::2], seen)]
    levels, slopes = _warped(data.readings, dynamics.warp)
    table = np.concatenate([np.concatenate(blocks)[:, data.rows], [levels]])
    if dynamics.wander:
        table = recursion([1.0, dynamics.wander - 1], np.diff(table, prepend=0.0))
    distance = np.maximum((actual**2).mean(axis=0), (seen**2).mean(axis=0))[data.rows]
    misfit = (distance * (p.DISTANCE / dynamics.reach) ** 2) ** 3
    weights = (1 + misfit + ((length - data.rows) / dynamics.memory) ** 4) ** -0.5
    table *= weights / slopes  # the noise is in the readings, not in their logarithm
    evidence, noise, mean, root, errors = _regress(table, _groups(size)[: len(table) - 1])
    evidence += np.log(weights).sum() - p.COMPLEXITY * dynamics.parameters
    # Like backlash, a warp can stand in for any misfit.
    evidence -= p.REFUTED_PER_ROW * data.rows.size * bool(dynamics.warp)
    return Fit(dynamics, evidence, noise, mean, root, errors / noise, seen[:, -1])


@contextmanager
def guarded() -> Iterator[None]:
    """Readings can be too wild for a float. A fit that they break is left out."""
    errors = np.errstate(all="raise", under="ignore")
    with one_thread, errors, suppress(ArithmeticError, np.linalg.LinAlgError):
        yield


def significance(mean: Vector, covariance: Vector) -> float:
    return math.sqrt(max(float(mean @ np.linalg.solve(covariance, mean)) - mean.size, 0.0))


def _regress(
    table: Vector, groups: NDArray[np.intp]
) -> tuple[float, float, Vector, Vector, Vector]:
    """Regress the last row on the others. MacKay's iteration finds the noise and the priors."""
    rows, readings = table[:-1], table[-1]
    gram, moments, count = rows @ rows.T, rows @ readings, readings.size
    priors = np.array([100.0, 0.1, 0.01, 0.01, 1.0, p.CUBIC**2, 0.3, 0.1, 0.03, 0.003])
    priors[MAP:] /= min(1.0, gram.diagonal()[groups == MAP].max() / count + 1e-30)
    variance = 1e-3
    for remaining in (3, 2, 1, 0):
        ridge = variance / priors[groups]
        factor, failed = dpotrf(gram + np.diag(ridge + 1e-12 * gram.diagonal()), lower=1)
        if failed:
            raise FloatingPointError("rounding has made the normal equations indefinite")
        root = dtrtri(factor, lower=1)[0]
        mean = root.T @ (root @ moments)
        errors = readings - mean @ rows
        if remaining:
            determined = np.bincount(groups, 1 - ridge * np.vecdot(root.T, root.T), 10)
            variance = max(errors @ errors / max(count - determined.sum(), 0.5), p.QUIETEST**2)
            learnt = (np.bincount(groups, mean**2, 10) + 1e-3 * priors) / (abs(determined) + 1e-3)
            priors[TREND:] = learnt[TREND:]
            priors[SLOW] = max(priors[SLOW], p.SLOW_DOUBT**2 * priors[MAP])
    misfit = (errors @ errors + ridge @ mean**2) / variance
    volume = 2 * np.log(factor.diagonal()).sum() - np.log(ridge).sum() + count * math.log(variance)
    noise = math.sqrt(variance)
    return -(misfit + volume) / 2, noise, mean, noise * root, errors


def _transients(dynamics: Dynamics, driven: Vector, delayed: Vector, seen: Vector) -> Vector:
    """Responses that die away. They describe an inverse response, and lags beside the fitted."""
    lag = dynamics.time_constant
    fast = lagged(delayed, lag / p.SLOW)
    return np.array([driven, fast, lagged(seen, lag), lagged(seen, p.SLOW * lag)]) - seen


def _warped(readings: Vector, strength: float) -> tuple[Vector, Vector]:
    """A logarithm, in which a Gaussian peak is a quadratic, and its slope, which is 1 at zero."""
    if not strength:
        return readings, np.ones(readings.size)
    top = max(readings.max(), 0.0)
    pole = top + (top - readings.min()) / strength
    return -pole * np.log1p(-readings / pole), pole / (pole - readings)


def _products(transients: Vector, seen: Vector) -> Vector:
    """Terms for transients that change with the operating point. Few inputs can afford them all."""
    if len(seen) > p.COUPLED:
        return np.concatenate(transients * seen)
    rows = np.concatenate(transients)
    return np.concatenate([*(rows[None] * seen[:, None]), _quadratic(rows)[:-1]])


@lru_cache(maxsize=4)
def _baseline(length: int) -> Vector:
    """Legendre polynomials in time. In a short record, a drift has no time to bend."""
    terms = np.polynomial.legendre.legvander(np.linspace(-1, 1, length), 4).T.astype(float)
    terms[2:] *= min(1.0, length / p.WATCHED_ROWS) ** 4
    return terms


def _quadratic(inputs: Vector) -> Vector:
    """Each product of two inputs, and the sum of their squares, which favours a round bowl."""
    first, second = _pairs(len(inputs))
    return np.concatenate([inputs[first] * inputs[second], [(inputs**2).sum(axis=0)]])


@cache
def _pairs(size: int) -> tuple[NDArray[np.intp], ...]:
    return np.triu_indices(size)


@cache
def _groups(size: int) -> NDArray[np.intp]:
    products = len(_products(np.zeros((2, size, 1)), np.zeros((size, 1))))
    counts = {MAP: size * (size + 3) // 2 + 1, CUBIC: size, LEVEL: 1, TREND: 1, BEND: 3, START: 1}
    counts |= {DRIFT: size, FAST: 3 * size, SLOW: size, VARYING: products}
    return np.repeat(list(counts), list(counts.values()))
