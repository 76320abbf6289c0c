"""The fast start's estimator: a Gaussian process, refitted to every reading so far.

The warped cost is a free level plus random terms, whose variances are relative to the slope's.
Points are in spans from the first reading, and distances are in a metric that follows the Hessian.
"""

import math

import numpy as np

from reszo_online.arguments import Vector
from reszo_online.methods.auto.model import parameters as p
from reszo_online.methods.auto.model import warp
from reszo_online.methods.auto.model.kalman import whitener
from reszo_online.snapshot import Stateful

# The terms: functions of the inputs, functions of time, and each reading's own errors.
SLOPE, QUADRATIC, ROUND, DIAGONAL, MATERN, TREND, WALK, NOISE, PROPORTIONAL = range(9)
STRENGTH_MOVES = np.array([0, -2, -0.7, -0.2, 0.2, 0.7, 2])
JITTER = 1e-11  # added to each variance, relatively, so that the covariance stays positive


class Prior(Stateful):
    """What one fit hands on to the next: the variances, the warp's strength and the metric."""

    def __init__(self, size: int) -> None:
        self._first = np.array(
            [
                1.0,
                p.GP_QUADRATIC / size,
                p.GP_ROUND / size,
                p.GP_DIAGONAL,
                p.GP_MATERN * size * p.GP_LENGTH**2,
                p.GP_TREND,
                p.GP_WALK,
                p.GP_NOISE,
                p.GP_PROPORTIONAL,
            ]
        )
        self.variances, self.strength, self.metric = self._first, 0.0, np.eye(size)

    def improve(self, used: Vector, expected: Vector) -> None:
        """MacKay's fixed-point step, given each term's degrees of freedom."""
        weights = np.array(p.GP_WEIGHTS)
        excess = np.log(self.variances / self._first)
        excess[NOISE] = 0.0  # nothing is known of it beforehand
        ratios = np.maximum(used, 0) + weights * (1 + np.maximum(-excess, 0))
        ratios /= np.maximum(expected, 0) + weights * (1 + np.maximum(excess, 0))
        self.variances = np.maximum(self.variances * ratios / ratios[SLOPE], 1e-14)

    def follow(self, vectors: Vector, curvatures: Vector) -> None:
        """Move the metric towards a power of this Hessian: a cost is rough where it is steep."""
        logs = p.GP_METRIC_POWER * np.log(curvatures)
        target = vectors * np.exp(logs - logs.mean()) @ vectors.T
        self.metric = self.metric + p.GP_METRIC_RATE * (target - self.metric)


class Fit(Stateful):
    """The posterior. Its levels are warped costs, over the slope's standard deviation."""

    def __init__(self, points: Vector, times: Vector, costs: Vector, prior: Prior, rounds: int):
        """Fit, and take `rounds` steps towards a more likely `prior`."""
        count, size = points.shape
        self._points, self._times, self._metric = points, times, prior.metric
        self._decay = 5 / (size * p.GP_LENGTH**2)
        self._squares = np.vecdot(points @ self._metric, points)
        drifts = np.outer(times, times), np.minimum(times[:, None], times)
        kernels = np.array([*self._kernels(points, points), *drifts]).reshape(NOISE, -1)
        self.warp = warp.Warp(costs.min(), costs.max(), prior.strength)
        self._extent = 4 * float(points.var(axis=0).sum())
        levels, own = self.warp(costs), np.ones((2, count))
        for _ in range(rounds):
            self._variances = variances = prior.variances
            own[1] = self._extent * levels**2
            covariance = (variances[:NOISE] @ kernels).reshape(count, count)
            covariance.flat[:: count + 1] *= 1 + JITTER
            covariance.flat[:: count + 1] += variances[NOISE:] @ own
            whiten = whitener(covariance)
            ones = whiten.sum(axis=1)
            self._level_variance = 1 / float(ones @ ones)
            self._level_weights = ones @ whiten * self._level_variance
            self._contrasts = contrasts = whiten - np.outer(ones, self._level_weights)
            if count > size + 2:
                strengths = np.clip(prior.strength + STRENGTH_MOVES, -p.WARP_MOST, p.WARP_MOST)
                fits = warp.deviances(costs, strengths, contrasts) + p.WARP_PENALTY * abs(strengths)
                prior.strength = float(strengths[fits.argmin()])
                self.warp = warp.Warp(costs.min(), costs.max(), prior.strength)
                levels = self.warp(costs)
            white, precision = contrasts @ levels, contrasts.T @ contrasts
            self._unit = math.sqrt(white @ white / (count - 1))
            weights = white @ contrasts / self._unit
            expected = variances * np.append(
                kernels @ precision.ravel(), own @ precision.diagonal()
            )
            used = np.append(kernels @ np.outer(weights, weights).ravel(), own @ weights**2)
            prior.improve(variances * used, expected)
        self.explained = float(expected[:TREND].sum())  # degrees of freedom that the inputs take
        # Each reading's distance from what the others predict, in standard deviations.
        self.residuals: Vector = weights / np.sqrt(precision.diagonal())
        self._bowl = p.GP_BOWL * math.sqrt(variances[QUADRATIC])  # the prior's mean
        self._weights = weights - self._bowl * (precision @ self._squares)
        self._level = float(
            self._level_weights @ (levels / self._unit - self._bowl * self._squares)
        )

    @property
    def noise(self) -> float:
        """The standard deviation of a level."""
        return math.sqrt(self._variances[NOISE])

    @property
    def range(self) -> float:
        """From the lowest reading's level to the highest's."""
        return 1 / self._unit

    def level(self, cost: float) -> float:
        return float(self.warp(np.array(cost))) / self._unit

    def cost(self, level: float) -> tuple[float, float]:
        """The cost at this level, and its derivative by the level."""
        cost, slope = self.warp.invert(level * self._unit)
        return cost, slope * self._unit

    def forecast(self, point: Vector, time: float) -> tuple[float, float]:
        """The level of a reading, and its standard deviation."""
        cross, variance = self._cross(point, time)
        level = self._level + self._bowl * (point @ self._metric @ point) + cross @ self._weights
        variance += self._variances[PROPORTIONAL] * self._extent * (level * self._unit) ** 2
        return float(level), math.sqrt(variance)

    def forecast_others(self, values: Vector, point: Vector, time: float) -> tuple[Vector, Vector]:
        """The same for other outputs, a column each, taken to be as smooth as the cost."""
        cross, variance = self._cross(point, time)
        white = self._contrasts @ (values - values[0])
        means = self._level_weights @ values + self._contrasts @ cross @ white
        return means, np.sqrt(variance * (white * white).sum(axis=0) / (len(values) - 1))

    def compare(self, points: Vector) -> tuple[Vector, Vector]:
        """How much higher each point is than the first, and the standard deviation of that."""
        both = self._covariance(points, np.concatenate([self._points, points]))
        cross, own = both[:, : len(self._points)], both[:, len(self._points) :]
        cross, squares = cross - cross[0], np.vecdot(points @ self._metric, points)
        white = cross @ self._contrasts.T
        variances = own.diagonal() + own[0, 0] - 2 * own[0] - np.vecdot(white, white)
        return cross @ self._weights + self._bowl * (squares - squares[0]), np.sqrt(abs(variances))

    def gradient(self, point: Vector) -> tuple[Vector, Vector]:
        """Its mean and its covariance."""
        v, metric, scales = self._variances, self._metric, self._metric.diagonal()
        towards, slopes, _ = self._matern(point)
        pulled, own = metric @ point, scales**2 * point
        cross = self._points @ metric
        cross *= (v[SLOPE] + 2 * v[QUADRATIC] * (self._points @ pulled))[:, None]
        cross += np.outer(2 * v[ROUND] * self._squares, pulled) + slopes[:, None] * towards
        cross += 2 * v[DIAGONAL] * self._points**2 * own
        prior = metric * (
            v[SLOPE] + v[MATERN] * self._decay / 3 + 2 * v[QUADRATIC] * pulled @ point
        )
        prior += (2 * v[QUADRATIC] + 4 * v[ROUND]) * np.outer(pulled, pulled)
        prior.flat[:: point.size + 1] += 4 * v[DIAGONAL] * own * point
        white = self._contrasts @ cross
        return self._weights @ cross + 2 * self._bowl * pulled, prior - white.T @ white

    def hessian(self, point: Vector) -> Vector:
        v, weights, metric = self._variances, self._weights, self._metric
        towards, slopes, bends = self._matern(point)
        pulled = self._points @ metric
        hessian = towards.T * (weights * bends) @ towards
        hessian += pulled.T * (2 * v[QUADRATIC] * weights) @ pulled
        hessian += metric * (2 * self._bowl + weights @ (2 * v[ROUND] * self._squares - slopes))
        own = 2 * v[DIAGONAL] * metric.diagonal() ** 2 * (weights @ self._points**2)
        return np.asarray(hessian + np.diag(own))

    def curvature_variances(self, point: Vector, vectors: Vector) -> Vector:
        """Of the second derivative along each column."""
        v, metric = self._variances, self._metric
        towards, slopes, bends = self._matern(point)
        pulled = metric @ vectors
        lengths, own = (pulled * vectors).sum(axis=0), vectors**2 * metric.diagonal()[:, None]
        cross = (towards @ vectors) ** 2 * bends[:, None]
        cross += 2 * v[QUADRATIC] * (self._points @ pulled) ** 2
        cross += np.outer(2 * v[ROUND] * self._squares - slopes, lengths)
        cross += 2 * v[DIAGONAL] * (self._points**2 * metric.diagonal()) @ own
        prior = lengths**2 * (4 * v[QUADRATIC] + 4 * v[ROUND] + v[MATERN] * self._decay**2)
        prior += 4 * v[DIAGONAL] * (own * own).sum(axis=0)
        return np.asarray(abs(prior - ((self._contrasts @ cross) ** 2).sum(axis=0)))

    def _kernels(self, a: Vector, b: Vector) -> list[Vector]:
        """The covariance of each function of the inputs, at unit variance."""
        pulled, scales = a @ self._metric, self._metric.diagonal() ** 2
        inner = pulled @ b.T
        left, right = np.vecdot(pulled, a)[:, None], np.vecdot(b @ self._metric, b)
        squares = self._decay * abs(left + right - 2 * inner)
        distances = np.sqrt(squares)
        matern = (1 + distances + squares / 3) * np.exp(-distances)
        return [inner, inner * inner, left * right, (a * a * scales) @ (b * b).T, matern]

    def _covariance(self, a: Vector, b: Vector) -> Vector:
        kernels = np.array(self._kernels(a, b)).reshape(TREND, -1)
        return np.reshape(self._variances[:TREND] @ kernels, (len(a), len(b)))

    def _cross(self, point: Vector, time: float) -> tuple[Vector, float]:
        """A new reading's covariance with the old ones, and its variance given them."""
        v, times = self._variances, np.append(self._times, time)
        both = self._covariance(point[None], np.concatenate([self._points, point[None]]))[0]
        both += v[TREND] * time * times + v[WALK] * np.minimum(times, time)
        cross, white = both[:-1], self._contrasts @ both[:-1]
        variance = both[-1] - white @ white - 2 * self._level_weights @ cross + self._level_variance
        return cross, abs(float(variance)) + JITTER * both[-1] + v[NOISE]

    def _matern(self, point: Vector) -> tuple[Vector, Vector, Vector]:
        """The way to each reading, and the factors of the kernel's first and second derivatives."""
        offsets = self._points - point
        towards = offsets @ self._metric
        distances = np.sqrt(self._decay * abs(np.vecdot(towards, offsets)))
        fading = self._variances[MATERN] * self._decay / 3 * np.exp(-distances)
        return towards, (1 + distances) * fading, self._decay * fading
