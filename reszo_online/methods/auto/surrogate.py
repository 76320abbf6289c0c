"""The estimator: a Kalman filter over the coefficients of a quadratic that drifts in time."""

import math

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from reszo_online.arguments import Vector
from reszo_online.methods.auto.curvature import Curvature
from reszo_online.methods.auto.opening import Scales
from reszo_online.methods.auto.surprises import Alarm, Quantum
from reszo_online.methods.auto.variances import (
    BEND, LEVEL, MISFIT, NOISE, PRIOR, RATE, SLOPE, SOURCES, VELOCITY, Variances,
)
from reszo_online.snapshot import Stateful

DISTANCE = 0.2
SHARED = 1.0
OWN = 0.6
CROSS = 0.6
MISFIT0 = 0.1
MISFIT2 = 0.3
BEND_H = 6.0
BEND_G = 3.0
BEND_V = 1.0
BEND2_G = 4.0
BEND2_H = 1.0
LEVEL0, RATE0, SLOPE0, VELOCITY0 = 1e-3, 1e-6, 1e-4, 1e-8
LEVEL_F, RATE_F, SLOPE_F, VELOCITY_F = 1e-5, 1e-11, 1e-7, 1e-13
COAST = 500.0
OUTLIER = 3.5
JUMP_G = 2.0
JUMP_GAIN = 0.3
JUMP_H = 0.1
H_DRIFT = 1e-7
ROUNDING = 1e-13
RETRO = 0.0


class Surrogate(Stateful):
    def __init__(self, curvature: Curvature, scales: Scales) -> None:
        self.curvature, d = curvature, curvature.size
        self.size, self.offset, self.unit = d, scales.offset, scales.unit
        self._moving = d  # entries of the gradient's velocity
        self._h = 2 + d + self._moving
        n = self._h + curvature.count
        noise, slope = scales.noise**2, scales.slope
        bowl = max(slope / DISTANCE, scales.curvature)
        self.mean = np.zeros(n)
        self.mean[self._h :] = bowl * curvature.identity
        self._parts = np.zeros((SOURCES, n, n))
        self._sensitivity = np.zeros((SOURCES, n))
        identity = curvature.identity
        spread = bowl**2 * np.where(identity > 0, OWN**2, CROSS**2 / d)
        diagonal = np.r_[1 + noise, noise * 0.1, np.full(d, 2 * slope**2), np.zeros(self._moving), spread]
        self._parts[PRIOR] = np.diag(diagonal)
        self._parts[PRIOR, self._h :, self._h :] += (SHARED * bowl) ** 2 * np.outer(identity, identity)
        if curvature.order == 3:
            misfit = (MISFIT0 * bowl / DISTANCE) ** 2 / d
        else:
            misfit = (MISFIT2 * bowl) ** 2 / d
        per = noise / scales.radius**2 * d
        self.variances = Variances(
            np.array([1, noise, misfit, misfit, noise * LEVEL0, noise * RATE0, per * SLOPE0, per * VELOCITY0])
        )
        self._misfit_floor = misfit * 1e-12
        self._alarm, self.quantum = Alarm(), Quantum()
        self.jumped = False
        self.outlying = 0.0
        self._radius = scales.radius
        self._shape = np.eye(d)
        self._bowl = bowl
        self._total()

    @property
    def value(self) -> float:
        return float(self.mean[0])

    @property
    def gradient(self) -> Vector:
        return self.mean[2 : 2 + self.size]

    @property
    def velocity(self) -> Vector:
        return self.mean[2 + self.size : self._h]

    @property
    def coefficients(self) -> Vector:
        return self.mean[self._h :]

    @property
    def gradient_covariance(self) -> Vector:
        return self.covariance[2 : 2 + self.size, 2 : 2 + self.size]

    @property
    def coefficient_covariance(self) -> Vector:
        return self.covariance[self._h :, self._h :]

    @property
    def noise(self) -> float:
        return math.sqrt(self.variances.values[NOISE])

    def features(self, offsets: Vector, times: Vector) -> Vector:
        d = self.size
        rows = np.empty((len(times), self.mean.size))
        rows[:, 0], rows[:, 1], rows[:, 2 : 2 + d] = 1.0, times, offsets
        rows[:, 2 + d : self._h] = offsets[:, : self._moving] * times[:, None]
        rows[:, self._h :] = self.curvature.features(offsets)
        return rows

    def _errors(self, offsets: Vector, times: Vector) -> Vector:
        """Each reading's own variance, a row per source."""
        errors = np.zeros((SOURCES, len(times)))
        errors[NOISE] = 1.0
        errors[MISFIT] = np.einsum("ij,ij->i", offsets, offsets) ** self.curvature.order
        errors[LEVEL] = abs(times)
        return errors

    def forecast(self, offsets: Vector, times: Vector) -> tuple[Vector, Vector]:
        rows = self.features(offsets, times)
        variance = np.einsum("ij,ij->i", rows @ self.covariance, rows)
        variance += self.variances.values @ self._errors(offsets, times)
        return self.offset + self.unit * (rows @ self.mean), self.unit * np.sqrt(abs(variance))

    def advance(self, step: Vector, cycles: float, radius: float, shape: Vector) -> None:
        d, h, n = self.size, self._h, self.mean.size
        self._radius, self._shape = radius, shape
        fade = math.exp(-abs(cycles) / COAST)
        change = np.zeros((h, n))
        change[0, 1:] = self.features(step[None], np.array([cycles]))[0, 1:]
        change[1, 2 + d : h] = step
        change[2 : 2 + d, h:] = self.curvature.jacobian(step)
        i = np.arange(2, 2 + d)
        change[i, i + d] = cycles
        change[i + d, i + d] = fade - 1
        parts = self._parts
        cycles = abs(cycles)
        parts[RATE, 1, 1] += cycles / 2
        parts[VELOCITY, 2 + d : h, 2 + d : h] += cycles * shape
        self.mean[:h] += change @ self.mean
        self._sensitivity[:, :h] += self._sensitivity @ change.T
        parts[:, :h] += change @ parts
        parts[:, :, :h] += (parts.reshape(-1, n) @ change.T).reshape(SOURCES, n, h)
        parts[RATE, 1, 1] += cycles / 2
        parts[LEVEL, 0, 0] += cycles
        parts[SLOPE, 2 : 2 + d, 2 : 2 + d] += cycles * shape
        s = math.sqrt(step @ step)
        diagonals = parts.reshape(SOURCES, -1)[:, :: n + 1]
        reach = s + radius
        if self.curvature.order == 3:
            diagonals[BEND, 0] += BEND_V * s**2 * reach**4
            diagonals[BEND, 2 : 2 + d] += BEND_G * (s * reach) ** 2
            diagonals[BEND, h:] += BEND_H * s * reach
        else:
            diagonals[BEND, 0] += BEND_V * (s * reach) ** 2
            diagonals[BEND, 2 : 2 + d] += BEND2_G * s**2
            diagonals[BEND, h:] += BEND2_H * s * reach / DISTANCE**2
        diagonals[PRIOR, h:] += H_DRIFT * cycles * self._bowl**2 / self.variances.values[PRIOR]
        self._total()

    def learn(self, offsets: Vector, times: Vector, readings: list[float]) -> None:
        count, n = len(readings), self.mean.size
        rows, errors = self.features(offsets, times), self._errors(offsets, times)
        self.quantum.watch(readings, offsets)
        innovation = (np.array(readings) - self.offset) / self.unit - rows @ self.mean
        values, parts = self.variances.values, self._parts
        cross = (parts.reshape(-1, n) @ rows.T).reshape(SOURCES, n, count)
        spreads = rows @ cross
        own = spreads.reshape(SOURCES, -1)[:, :: count + 1]
        own += errors
        own += ROUNDING * own
        whiten = _whitener(values, spreads)
        white = whiten @ innovation
        clipped, excess = white, None
        if abs(white).max() > OUTLIER:
            clipped, excess, white = _winsorise(whiten, innovation)
        jump = self._alarm.watch(white.tolist())
        self.jumped = jump
        self.outlying = float(white[-1])
        if jump:
            self._forget(max(abs(float(innovation[-1])), abs(float(innovation.mean())), self.noise))
            self.mean[0] += innovation[-1]
            self._total()
            return

        shares = values[:, None] * (whiten @ spreads @ whiten.T).reshape(SOURCES, -1)
        pulls = self._sensitivity @ (whiten @ rows).T
        surprise = np.outer(clipped, clipped).ravel()
        surprise[:: count + 1] -= 1
        score = shares @ surprise / 2 + pulls @ clipped
        information = shares @ shares.T / 2 + pulls @ pulls.T

        if excess is not None:
            own[PRIOR] += excess / values[PRIOR]
            whiten = _whitener(values, spreads)
        precision = whiten.T @ whiten
        gain = (values @ cross.reshape(SOURCES, -1)).reshape(n, count) @ precision
        self.mean += gain @ innovation
        explained = gain @ spreads
        self._sensitivity += values[:, None] * ((cross - explained) @ (precision @ innovation))
        self._sensitivity -= self._sensitivity @ rows.T @ gain.T
        diagonals = parts.reshape(SOURCES, -1)[:, :: n + 1]
        diagonals += ROUNDING * abs(diagonals)
        half = ((2 * cross - explained).reshape(-1, count) @ gain.T).reshape(parts.shape)
        parts -= half
        self._parts = parts + parts.transpose(0, 2, 1)
        self._parts *= 0.5

        change = self.variances.climb(score, information, count)
        if RETRO:
            self.mean += RETRO * change @ self._sensitivity
        self._confine(readings[-1])
        self._total()

    def _confine(self, reading: float) -> None:
        precision = 2e-16 * max(abs(reading) / self.unit, abs(self.value), 1e-12)
        floor = max(precision**2, (self.quantum.size / self.unit) ** 2 / 12)
        noise = max(floor, self.variances.values[NOISE])
        per = noise / self._radius**2 * self.size
        m = self._misfit_floor
        self.variances.confine(
            np.array([1e-2, floor, m, m, noise * LEVEL_F, noise * RATE_F, per * SLOPE_F, per * VELOCITY_F]),
            1e100,
        )
        h = self.coefficients
        self._bowl = math.sqrt(h @ h / self.size)

    def _forget(self, size: float) -> None:
        d, h = self.size, self._h
        prior, weight = self._parts[PRIOR], 1 / self.variances.values[PRIOR]
        prior[0, 0] += weight * size**2
        prior[2 : 2 + d, 2 : 2 + d] += weight * JUMP_G * size * self._bowl / d * self._shape
        c = self.coefficients
        prior[h:, h:] += weight * (JUMP_GAIN**2 * np.outer(c, c) + (JUMP_H * self._bowl) ** 2 / d * np.eye(c.size))

    def _total(self) -> None:
        n = self.mean.size
        self.covariance = (self.variances.values @ self._parts.reshape(SOURCES, -1)).reshape(n, n)


def _whitener(values: Vector, spreads: Vector) -> Vector:
    count = spreads.shape[1]
    factor, failed = dpotrf((values @ spreads.reshape(SOURCES, -1)).reshape(count, count), lower=1)
    if failed:
        raise np.linalg.LinAlgError("rounding has made the covariance indefinite")
    return dtrtri(factor, lower=1)[0]


def _winsorise(whiten: Vector, innovation: Vector) -> tuple[Vector, Vector, Vector]:
    tamed = innovation.copy()
    white, excess = np.zeros(len(tamed)), np.zeros(len(tamed))
    for i, row in enumerate(whiten):
        white[i] = row @ tamed
        if abs(white[i]) > OUTLIER:
            tamed[i] -= white[i] / row[i]
            excess[i] = (white[i] / row[i]) ** 2
    return np.clip(white, -OUTLIER, OUTLIER), excess, white
