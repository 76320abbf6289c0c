"""The estimator: a regression for a quadratic about the estimate, which drifts in time.

The state is the value, its rate of change, the gradient, the gradient's rate of change, and the
Hessian's coefficients. Inputs are in spans, and costs in the opening's unit.
"""

import math

import numpy as np

from reszo_online.arguments import Vector
from reszo_online.methods.auto.model.alarm import Alarm
from reszo_online.methods.auto.model.audit import GainAudit, NoiseAudit
from reszo_online.methods.auto.model.belief import Belief
from reszo_online.methods.auto.model.curvature import Curvature
from reszo_online.methods.auto.model.kalman import Kalman
from reszo_online.methods.auto.model.opening import Scales
from reszo_online.methods.auto.model.plateau import Plateau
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

# The prior is a round bowl. Its spreads are shares of the bowl's curvature.
DISTANCE = 0.2  # spans from start to optimum, for each input; this gives the curvature
SHARED = 1.0  # the spread of all inputs' curvature together,
OWN = 0.6  # of each one's,
CROSS = 0.6  # and of an input's coupling to all others
FIRST_CUBIC = 0.15  # a first guess at what a full Hessian misses, over DISTANCE
FIRST_QUADRATIC = 0.5  # and at what a partial one does
# The least noise to assume at first, which smooths over ripples. Only with a full Hessian: a
# partial one misses so much that too high a guess would never show.
FIRST_NOISE = 0.03

# First guesses at the drifts, in units of the noise, and floors from which they can still recover.
FIRST_LEVEL, FIRST_RATE, FIRST_SLOPE, FIRST_VELOCITY = 1e-3, 1e-5, 3e-5, 3e-9
LEAST_LEVEL, LEAST_RATE, LEAST_SLOPE, LEAST_VELOCITY = 1e-5, 1e-11, 1e-7, 1e-13
LEAST_PRIOR, LEAST_MISFIT = 1e-2, 1e-12  # shares of the first guesses
COAST = 500.0  # cycles for which a drift is expected to keep its direction
AGEING = 1e-7  # the Hessian's relative variance per cycle, so that it is never quite certain

# What a move does to the gradient and the Hessian through the missing terms, beside the value.
CUBIC_SLOPE, CUBIC_CURVATURE = 3.0, 6.0
QUADRATIC_SLOPE, QUADRATIC_CURVATURE = 4.0, 25.0
ALONG = 4.0  # per input: a partial Hessian's error shows most along the move, as in a valley
SHARPENING = 2.5  # the misfit's variance grows with this power of the curvature, as on a peak

JUMP_SLOPE = 2.0  # a bowl whose cost jumps by c has moved to a slope of √(2 c h)
JUMP_GAIN = 0.3  # the share by which a jump may change the whole Hessian,
JUMP_SHAPE = 0.1  # and its entries
TESTED_GAIN = 0.5  # the share by which it is doubted when a far probe tests it
RESTLESS = 150  # readings; jumps closer than this are likely a drift that is allowed too little,
ESCALATION = 30.0  # so its variance is raised by this

FARTHEST = 1e30  # units; readings are cut here, so that their squares do not overflow
EPSILON = float(np.finfo(float).eps)


class Surrogate(Stateful):
    def __init__(self, curvature: Curvature, scales: Scales, *, bowl: bool) -> None:
        """`bowl` says that it is expected to have a minimum, as a cost is and an output is not."""
        self._curvature, self.offset, self.unit = curvature, scales.offset, scales.unit
        size, identity = curvature.size, curvature.identity
        self._v = 2 + size  # where the gradient's rate starts, and then the Hessian
        self._h = self._v + (0 if curvature.lean else size)
        noise = max(scales.noise, FIRST_NOISE * (curvature.order == 3)) ** 2
        slope = 1 / scales.radius
        self._steepest = self._steepness = steepness = max(slope / DISTANCE, scales.curvature)

        mean = np.r_[np.zeros(self._h), bowl * steepness * identity]
        entries = steepness**2 * np.where(identity > 0, OWN**2, CROSS**2 / size)
        rates = np.zeros(self._h - self._v)
        prior = np.diag(np.r_[1 + noise, noise / 10, np.full(size, 2 * slope**2), rates, entries])
        prior[self._h :, self._h :] += (SHARED * steepness) ** 2 * np.outer(identity, identity)
        missed = FIRST_CUBIC / DISTANCE if curvature.order == 3 else FIRST_QUADRATIC
        misfit = (missed * steepness) ** 2 / size
        self._least_misfit, self._radius = LEAST_MISFIT * misfit, scales.radius
        drifts = self._drifts(noise, FIRST_LEVEL, FIRST_RATE, FIRST_SLOPE, FIRST_VELOCITY)
        self._filter = Kalman(mean, prior, np.array([1.0, noise, misfit, misfit, *drifts]))
        self.alarm, self.plateau = Alarm(), Plateau(size)
        self.noise_audit, self.gain_audit = NoiseAudit(self._filter.variances.values), GainAudit()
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

    @property
    def blur(self) -> float:
        """The gradient's total variance from noise and drift, without that from misfit."""
        shares = self._filter.variances.values * self._filter.diagonals[:, 2 : self._v].sum(1)
        return float(shares[NOISE] + shares[LEVEL:].sum())

    def belief(self, ahead: float) -> Belief:
        """With the gradient as it will be so many cycles on."""
        v, h = self._v, self._h
        mean, covariance = self._filter.mean, self._filter.covariance
        gradient = mean[2:v] + ahead * mean[v:h] if h > v else mean[2:v].copy()
        noise, misfit = self._filter.variances.values[NOISE : MISFIT + 1].tolist()
        doubts = covariance[2:v, 2:v], covariance[h:, h:]
        return Belief(self.value, gradient, mean[h:], *doubts, noise, misfit)

    def forecast(self, offsets: Vector, times: Vector) -> tuple[Vector, Vector]:
        """The readings to expect and their standard deviations, in the user's unit."""
        rows, kalman = self._rows(offsets, times), self._filter
        variance = np.vecdot(rows @ kalman.covariance, rows)
        variance += kalman.variances.values @ self._errors(offsets, times)
        return self.offset + self.unit * (rows @ kalman.mean), self.unit * np.sqrt(abs(variance))

    def learn(
        self, offsets: Vector, times: Vector, readings: list[float], shape: Vector
    ) -> tuple[Vector, Vector, float]:
        """Returns the curvature's part in the forecasts, their errors, and the noise's variance."""
        self.plateau.watch(readings, offsets)
        scaled = (np.array(readings) - self.offset) / self.unit
        scaled = np.minimum(np.maximum(scaled, -FARTHEST), FARTHEST)
        variances, mean = self._filter.variances, self._filter.mean
        self.noise_audit.watch(variances.values, offsets, scaled, times * mean[1])
        rows, errors = self._rows(offsets, times), self._errors(offsets, times)
        comparison = self._filter.compare(rows, errors, scaled)
        bends, surprises = rows[:, self._h :] @ mean[self._h :], comparison.surprises.tolist()
        self.jumped, self.surprise = self.alarm.watch(surprises), surprises[-1]
        self._calm += len(readings)
        if self.jumped:
            self._forget(comparison.innovation, shape)
            self.plateau.reset()
        else:
            self._filter.absorb(comparison)
            self._confine(max(abs(self.offset / self.unit + self.value), abs(self.value)))
        if abs(self.value) > FARTHEST / 10:
            raise OverflowError("the cost has outgrown the opening's unit")
        self._filter.refresh()
        noise = float(variances.values[NOISE])
        self.gain_audit.watch(bends, comparison.innovation, noise, self.jumped)
        return bends, comparison.innovation, noise

    def test_gain(self, offsets: Vector, belief: Belief, longest: float) -> None:
        """Stretch one of these probes if none shows the curvature, and be ready to believe it."""
        noise = math.sqrt(belief.noise)
        rises = self._curvature.features(offsets) @ belief.coefficients / noise
        probe = offsets[rises.argmax()]
        slope, most = belief.gradient @ probe / noise, longest / math.sqrt(probe @ probe)
        factor = self.gain_audit.stretch(rises.max(), slope, most)
        if factor > 1:
            probe *= factor
            self._doubt_gain(TESTED_GAIN)

    def advance(self, step: Vector, cycles: float, radius: float, shape: Vector) -> None:
        """Move the origin in space and time by Taylor's formula, and allow for what it misses."""
        v, h, kalman = self._v, self._h, self._filter
        parts, elapsed, self._radius = kalman.parts, abs(cycles), radius
        parts[RATE, 1, 1] += elapsed / 2
        levels = np.zeros((2, kalman.mean.size))
        levels[0, 1:] = self._rows(step[None], np.array([cycles]))[0, 1:]
        slopes = self._curvature.jacobian(step)
        if h > v:
            parts[VELOCITY, v:h, v:h] += elapsed * shape
            levels[1, v:h] = step
            identity = np.eye(step.size)
            slopes = np.concatenate([cycles * identity, slopes], axis=1)
        kalman.shift(slice(2), slice(None), levels)
        kalman.shift(slice(2, v), slice(v, None), slopes)
        if h > v:
            kalman.shift(slice(v, h), slice(v, h), math.expm1(-elapsed / COAST) * identity)
        parts[RATE, 1, 1] += elapsed / 2
        parts[LEVEL, 0, 0] += elapsed
        parts[SLOPE, 2:v, 2:v] += elapsed * shape

        diagonals, length = kalman.diagonals, math.sqrt(step @ step)
        area = length * (length + radius)
        if self._curvature.order == 3:
            diagonals[BEND, 0] += (area * (length + radius)) ** 2
            diagonals[BEND, 2:v] += CUBIC_SLOPE * area**2
            diagonals[BEND, h:] += CUBIC_CURVATURE * area
        else:
            along = ALONG * step.size
            diagonals[BEND, 0] += area**2 + along * length**4 / 4
            parts[BEND, 2:v, 2:v] += along * np.outer(step, step)
            diagonals[BEND, 2:v] += QUADRATIC_SLOPE * length**2
            diagonals[BEND, h:] += QUADRATIC_CURVATURE * area
        ageing = AGEING * elapsed * self._steepness**2
        diagonals[PRIOR, h:] += ageing / kalman.variances.values[PRIOR]
        kalman.refresh()

    def _rows(self, offsets: Vector, times: Vector) -> Vector:
        v, h = self._v, self._h
        rows = np.empty((len(times), h + self._curvature.count))
        rows[:, 0], rows[:, 1], rows[:, 2:v] = 1.0, times, offsets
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
        drifts = self._drifts(noise, LEAST_LEVEL, LEAST_RATE, LEAST_SLOPE, LEAST_VELOCITY)
        floors = [LEAST_PRIOR, least, misfit, misfit, *drifts]
        variances.values = np.maximum(variances.values, floors)
        coefficients = self._filter.mean[self._h :]
        self._steepness = math.sqrt(coefficients @ coefficients / self._curvature.identity.sum())
        if self._steepness > self._steepest:
            # A plant that is steeper than was thought also departs further from a quadratic.
            variances.values[MISFIT : BEND + 1] *= (self._steepness / self._steepest) ** SHARPENING
            self._steepest = self._steepness

    def _forget(self, innovation: Vector, shape: Vector) -> None:
        """After a jump, doubt the value and the gradient, and keep most of the Hessian."""
        v, h, kalman, size = self._v, self._h, self._filter, self._curvature.size
        jump = max(abs(innovation[-1]), abs(innovation.mean()), self.noise / self.unit)
        prior, weight = kalman.parts[PRIOR], 1 / kalman.variances.values[PRIOR]
        prior[0, 0] += weight * jump**2
        prior[2:v, 2:v] += weight * JUMP_SLOPE * jump * self._steepness / size * shape
        self._doubt_gain(JUMP_GAIN)
        kalman.diagonals[PRIOR, h:] += weight * (JUMP_SHAPE * self._steepness) ** 2 / size
        kalman.mean[0] += innovation[-1]
        values = kalman.variances.values
        if self._calm < RESTLESS and values[RATE] < values[NOISE]:
            values[RATE] *= ESCALATION
        self._calm = 0

    def _doubt_gain(self, share: float) -> None:
        h, kalman = self._h, self._filter
        change = share * kalman.mean[h:]
        kalman.parts[PRIOR, h:, h:] += np.outer(change, change) / kalman.variances.values[PRIOR]
