"""The estimator: a regression for a quadratic about the estimate, which drifts in time.

The state is the value, its rate of change, the gradient, the gradient's rate of change, and the
Hessian's coefficients. Inputs are in spans, and costs in the initial design's unit.
"""

import math

import numpy as np

from reszo_online.arguments import Vector
from reszo_online.methods.auto.model import parameters as p
from reszo_online.methods.auto.model.change_detector import ChangeDetector
from reszo_online.methods.auto.model.curvature import Curvature
from reszo_online.methods.auto.model.diagonal_kalman import DiagonalKalman
from reszo_online.methods.auto.model.initial_design import Scales
from reszo_online.methods.auto.model.kalman import Filter, Kalman
from reszo_online.methods.auto.model.model_checks import GainCheck, NoiseCheck
from reszo_online.methods.auto.model.plateau import Plateau
from reszo_online.methods.auto.model.posterior import Posterior
from reszo_online.methods.auto.model.variances import (
    BEND,
    LEVEL,
    MISFIT,
    NOISE,
    PRIOR,
    RATE,
    SLOPE,
    SOURCES,
    VELOCITY,
)
from reszo_online.snapshot import Stateful

FARTHEST = 1e30  # units; readings are cut here, so that their squares do not overflow
EPSILON = float(np.finfo(float).eps)


class Surrogate(Stateful):
    def __init__(self, curvature: Curvature, scales: Scales, *, bowl: bool) -> None:
        """`bowl` says that it is expected to have a minimum, as a cost is and an output is not."""
        self._curvature, self.offset, self.unit = curvature, scales.offset, scales.unit
        size, identity = curvature.size, curvature.identity
        self._v = 2 + size  # where the gradient's rate starts, and then the Hessian
        self._h = self._v + (0 if curvature.basis else size)
        noise = scales.noise**2
        slope = 1 / scales.radius
        self._steepness = steepness = max(slope / p.PRIOR_DISTANCE, scales.curvature)

        mean = np.r_[np.zeros(self._h), bowl * steepness * identity]
        entries = steepness**2 * np.where(
            identity > 0, p.PRIOR_DIAGONAL**2, p.PRIOR_COUPLING**2 / size
        )
        rates = np.zeros(self._h - self._v)
        prior = np.r_[1 + noise, noise / 10, np.full(size, 2 * slope**2), rates, entries]
        missed = p.FIRST_CUBIC / p.PRIOR_DISTANCE if curvature.order == 3 else p.FIRST_QUADRATIC
        misfit = (missed * steepness) ** 2 / size
        self._least_misfit, self._radius = p.LEAST_MISFIT * misfit, scales.radius
        drifts = self._drifts(noise, p.FIRST_LEVEL, p.FIRST_RATE, p.FIRST_SLOPE, p.FIRST_VELOCITY)
        kind = DiagonalKalman if curvature.basis else Kalman
        self._filter: Filter = kind(mean, prior, np.array([1.0, noise, misfit, misfit, *drifts]))
        self._filter.add_along(PRIOR, slice(self._h, None), p.PRIOR_SHARED * steepness * identity)
        self.change_detector, self.plateau = ChangeDetector(), Plateau(size)
        self.noise_check, self.gain_check = NoiseCheck(self._filter.variances.values), GainCheck()
        self._calm = 0  # readings since the last jump
        self.jumped = False  # in the last batch
        self.surprise = 0.0  # of its last reading, in standard deviations

    @property
    def value(self) -> float:
        return float(self._filter.mean[0])

    @property
    def noise(self) -> float:
        """The standard deviation of a reading, in the user's unit."""
        return self.unit * math.sqrt(self._filter.variances.values[NOISE])

    def posterior(self, ahead: float) -> Posterior:
        """With the gradient as it will be so many cycles on."""
        v, h = self._v, self._h
        mean = self._filter.mean
        gradient = mean[2:v] + ahead * mean[v:h] if h > v else mean[2:v].copy()
        noise, misfit = self._filter.variances.values[NOISE : MISFIT + 1].tolist()
        slopes, bends = self._filter.covariances(slice(2, v), slice(h, None))
        gradient = self._curvature.from_basis(gradient)
        return Posterior(self.value, gradient, mean[h:], slopes, bends, noise, misfit)

    def forecast(self, offsets: Vector, times: Vector) -> tuple[Vector, Vector]:
        """The readings to expect and their standard deviations, in the user's unit."""
        rows, kalman = self._rows(offsets, times), self._filter
        variance = kalman.forecast_variances(rows)
        variance += kalman.variances.values @ self._errors(offsets, times)
        return self.offset + self.unit * (rows @ kalman.mean), self.unit * np.sqrt(abs(variance))

    def learn(
        self, offsets: Vector, times: Vector, readings: list[float]
    ) -> tuple[Vector, Vector, float]:
        """Returns the curvature's part in the forecasts, their errors, and the noise's variance."""
        self.plateau.watch(readings, offsets)
        scaled = (np.array(readings) - self.offset) / self.unit
        scaled = np.minimum(np.maximum(scaled, -FARTHEST), FARTHEST)
        variances, mean = self._filter.variances, self._filter.mean
        self.noise_check.watch(variances.values, offsets, scaled, times * mean[1])
        rows, errors = self._rows(offsets, times), self._errors(offsets, times)
        comparison = self._filter.compare(rows, errors, scaled)
        bends, surprises = rows[:, self._h :] @ mean[self._h :], comparison.surprises.tolist()
        self.jumped, self.surprise = self.change_detector.watch(surprises), surprises[-1]
        self._calm += len(readings)
        if self.jumped:
            self._forget(comparison.innovation)
            self.plateau.reset()
        else:
            self._filter.update(comparison)
            self._confine(max(abs(self.offset / self.unit + self.value), abs(self.value)))
        if abs(self.value) > FARTHEST / 10:
            raise OverflowError("the cost has outgrown the initial design's unit")
        noise = float(variances.values[NOISE])
        self.gain_check.watch(bends, comparison.innovation, noise, self.jumped)
        return bends, comparison.innovation, noise

    def test_gain(self, offsets: Vector, posterior: Posterior, longest: float) -> None:
        """Stretch one of these probes if none shows the curvature, and be ready to believe it."""
        noise = math.sqrt(posterior.noise)
        rises = self._curvature.features(offsets) @ posterior.coefficients / noise
        probe = offsets[rises.argmax()]
        slope, most = posterior.gradient @ probe / noise, longest / math.sqrt(probe @ probe)
        factor = self.gain_check.stretch(rises.max(), slope, most)
        if factor > 1:
            probe *= factor
            self._inflate_gain(p.TESTED_GAIN)

    def advance(self, step: Vector, cycles: float, radius: float) -> None:
        """Move the origin in space and time by Taylor's formula, and allow for what it misses."""
        v, h, kalman = self._v, self._h, self._filter
        diagonals, elapsed, self._radius = kalman.diagonals, abs(cycles), radius
        diagonals[RATE, 1] += elapsed / 2
        levels = np.zeros((2, kalman.mean.size))
        levels[0, 1:] = self._rows(step[None], np.array([cycles]))[0, 1:]
        slopes = self._curvature.jacobian(step)
        if h > v:
            diagonals[VELOCITY, v:h] += elapsed
            levels[1, v:h] = step
            identity = np.eye(step.size)
            slopes = np.concatenate([cycles * identity, slopes], axis=1)
        kalman.shift(slice(2), slice(None), levels)
        kalman.shift(slice(2, v), slice(v, None), slopes)
        if h > v:
            kalman.shift(
                slice(v, h), slice(v, h), math.expm1(-elapsed / p.DRIFT_PERSISTENCE) * identity
            )
        diagonals[RATE, 1] += elapsed / 2
        diagonals[LEVEL, 0] += elapsed
        diagonals[SLOPE, 2:v] += elapsed

        length = math.sqrt(step @ step)
        area = length * (length + radius)
        if self._curvature.order == 3:
            diagonals[BEND, 0] += (area * (length + radius)) ** 2
            diagonals[BEND, 2:v] += p.CUBIC_SLOPE * area**2
            diagonals[BEND, h:] += p.CUBIC_CURVATURE * area
        else:
            diagonals[BEND, 0] += area**2
            diagonals[BEND, 2:v] += p.QUADRATIC_SLOPE * length**2
            diagonals[BEND, h:] += p.QUADRATIC_CURVATURE * area
        ageing = p.HESSIAN_DRIFT * elapsed * self._steepness**2
        diagonals[PRIOR, h:] += ageing / kalman.variances.values[PRIOR]

    def _rows(self, offsets: Vector, times: Vector) -> Vector:
        v, h = self._v, self._h
        rows = np.empty((len(times), h + self._curvature.count))
        rows[:, 0], rows[:, 1], rows[:, 2:v] = 1.0, times, self._curvature.to_basis(offsets)
        if h > v:
            rows[:, v:h] = offsets * times[:, None]
        rows[:, h:] = self._curvature.features(offsets)
        return rows

    def _errors(self, offsets: Vector, times: Vector) -> Vector:
        """Each reading's own variance, a row per source."""
        errors = np.zeros((SOURCES, len(times)))
        errors[NOISE] = 1.0
        errors[MISFIT] = np.vecdot(offsets, offsets) ** self._curvature.order
        errors[LEVEL] = abs(times)
        return errors

    def _drifts(
        self, noise: float, level: float, rate: float, slope: float, velocity: float
    ) -> list[float]:
        per_slope = noise * self._curvature.size / self._radius**2
        return [noise * level, noise * rate, per_slope * slope, per_slope * velocity]

    def _confine(self, magnitude: float) -> None:
        """No sensor is finer than its step, or than a float."""
        variances = self._filter.variances
        # Far beyond the span that was guessed, the same floor would hold the steps back.
        misfit = self._least_misfit / max(1.0, self._radius) ** (2 * self._curvature.order)
        least = max(
            (EPSILON * max(magnitude, 1e-12)) ** 2, (self.plateau.step / self.unit) ** 2 / 12
        )
        noise = max(least, variances.values[NOISE])
        drifts = self._drifts(noise, p.LEAST_LEVEL, p.LEAST_RATE, p.LEAST_SLOPE, p.LEAST_VELOCITY)
        floors = [p.LEAST_PRIOR, least, misfit, misfit, *drifts]
        variances.values = np.maximum(variances.values, floors)
        coefficients = self._filter.mean[self._h :]
        self._steepness = math.sqrt(coefficients @ coefficients / self._curvature.identity.sum())

    def _forget(self, innovation: Vector) -> None:
        """After a jump, doubt the value and the gradient, and keep most of the Hessian."""
        v, kalman, size = self._v, self._filter, self._curvature.size
        jump = max(abs(innovation[-1]), abs(innovation.mean()), self.noise / self.unit)
        weight = 1 / kalman.variances.values[PRIOR]
        kalman.diagonals[PRIOR, 0] += weight * jump**2
        slopes = p.JUMP_SLOPE * jump * self._steepness / size
        kalman.diagonals[PRIOR, 2:v] += weight * slopes
        self._inflate_gain(p.JUMP_GAIN)
        kalman.mean[0] += innovation[-1]
        values = kalman.variances.values
        if self._calm < p.FREQUENT_JUMPS and values[RATE] < values[NOISE]:
            values[RATE] *= p.RATE_ESCALATION
        self._calm = 0

    def _inflate_gain(self, share: float) -> None:
        h, kalman = self._h, self._filter
        share /= math.sqrt(kalman.variances.values[PRIOR])
        kalman.add_along(PRIOR, slice(h, None), share * kalman.mean[h:])
