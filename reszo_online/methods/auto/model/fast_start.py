"""The first readings: refit all of them after each, step, and probe where the doubt is greatest.

It takes the plant to be smooth and nearly still. On a sign that it is not, or once the readings
are too many to refit, it is `over`, and the filter goes on from what it has read.
"""

import math

import numpy as np
from scipy.linalg.lapack import dsyev

from reszo_online.arguments import Vector
from reszo_online.methods.auto.model import parameters as p
from reszo_online.methods.auto.model.batch import Readings
from reszo_online.methods.auto.model.curvature import Axes, eigenvectors
from reszo_online.methods.auto.model.gaussian_process import Fit, Prior
from reszo_online.methods.auto.model.initial_design import Scales
from reszo_online.methods.auto.model.scaling import Scaling
from reszo_online.methods.auto.model.start import Start
from reszo_online.methods.base import Diagnostics, Forecast, Problem
from reszo_online.methods.blas import one_thread

DAMPINGS = np.array([0, 0.1, 0.25, 0.5, 1, 2, 4, 10])[:, None]  # of the steps that are compared


class FastStart(Start):
    def __init__(self, problem: Problem, scaling: Scaling, start: Vector) -> None:
        super().__init__(problem, scaling, start)
        self._origin = self._centre
        self._readings, self._prior = Readings(), Prior(start.size)
        self._fit: Fit | None = None
        self._fitted = 0  # readings in the fit
        self._trust = p.START_TRUST * math.sqrt(start.size)
        self._radius = p.START_DITHER * math.sqrt(start.size)
        self._withheld: float | None = None  # the last cost, if it was far below its forecast
        self._alarm = -math.inf  # the last cycle with a cost far above it
        self._plan = np.zeros((0, start.size))
        self._schedule(np.zeros((2, start.size)))  # two readings at rest show the noise

    @property
    def warped(self) -> bool:
        return abs(self._prior.strength) > p.WARP_STRONG

    def propose(self) -> Vector:
        setpoint: Vector = self._plan[0]
        return setpoint

    def update(self, x: Vector, cost: float, outputs: list[float]) -> None:
        self.position, self._plan, self._skips = x, self._plan[1:], 0
        with one_thread, np.errstate(all="raise", under="ignore"):
            try:
                if self._admit(x, cost):
                    self._readings.add(x, self.cycle, [cost, *outputs])
                    if not (len(self._plan) or self.over):
                        self._replan()
            except (ArithmeticError, np.linalg.LinAlgError):
                self._fit, self.over = None, True
        self.cycle += 1

    def skip(self) -> None:
        self.position, self._plan = self.propose(), self._plan[1:]
        self._skips += 1
        self.cycle += self._skips <= p.OUTAGE
        if self._skips == p.OUTAGE and self._fit:
            # The estimate may have left the region in which the plant works.
            self._centre = self._scaling.project(self._scaling.inward(self._readings.points[-1]))
            self.over = True
        elif not len(self._plan):
            self._schedule(self._random_probe() * bool(self._readings))

    def forecast(self, x: Vector) -> Forecast | None:
        if not self._fit or self._fitted < p.DESIGN_READINGS:
            return None
        with one_thread, np.errstate(all="ignore"):
            level, deviation = self._fit.forecast(self._inward(x), self.cycle)
            cost, slope = self._fit.cost(level)
        return (
            Forecast(cost, slope * deviation) if math.isfinite(cost + slope * deviation) else None
        )

    def move_to(self, x: Vector) -> None:
        self._centre, self._withheld = self._scaling.project(self._scaling.inward(x)), None
        self._schedule(np.zeros((1 if self._readings else 2, self._size)))

    def diagnostics(self) -> Diagnostics:
        span, fit = self._scaling.span, self._fit
        dither = np.sqrt(self._dither_squared) * span
        if not fit or self._fitted < p.DESIGN_READINGS + 2:
            return Diagnostics(dither, None, "starting")
        with one_thread, np.errstate(all="ignore"):
            point = self._centre - self._origin
            slope = fit.cost(fit.forecast(point, self.cycle)[0])[1]
            gradient, axes = self._axes(fit)
            spread = axes.uncertainty(gradient, p.BAR_ROUGH) * span
            curvature = axes.per_input(abs(axes.curvature)) * slope / span**2
        noise = fit.noise * slope
        return Diagnostics(dither, noise, "converging", uncertainty=spread, curvature=curvature)

    def legacy(self) -> tuple[Readings, Scales] | None:
        """What the filter starts from, or None if too little has been learnt to be of use.

        The costs are those that the plant would give, were the warp straight at the estimate.
        """
        fit, readings = self._fit, self._readings
        if (
            not fit
            or self._fitted < self._size + p.DESIGN_READINGS
            or fit.explained < p.START_SIGNAL
        ):
            return None
        point, radius = self._centre - self._origin, self._radius
        here = fit.forecast(point, self.cycle)[0]
        offset, slope = fit.cost(here)
        for values in readings.values[: self._fitted]:
            values[0] = offset + slope * (fit.level(values[0]) - here)
        readings.keep(list(range(len(readings)))[-p.START_REPLAY :])
        gradient, hessian = fit.gradient(point)[0], fit.hessian(point)
        curvature = math.sqrt((hessian * hessian).sum() / self._size)
        unit = radius * math.sqrt(gradient @ gradient / self._size) + curvature * radius**2 / 2
        noise = max(fit.noise / unit, p.LEAST_NOISE)
        return readings, Scales(offset, unit * slope, noise, curvature / unit, radius)

    def _inward(self, x: Vector) -> Vector:
        return self._scaling.inward(x) - self._origin

    def _admit(self, x: Vector, cost: float) -> bool:
        """Whether to learn from this reading. One that is far from its forecast is checked."""
        fit, readings = self._fit, self._readings
        withheld, self._withheld = self._withheld, None
        for point, values in zip(readings.points[-2:], readings.values[-2:], strict=True):
            self.over |= cost == values[0] and not np.array_equal(x, point)  # a plateau
        if not fit or self._fitted < p.DESIGN_READINGS:
            return True
        expected, deviation = fit.forecast(self._inward(x), self.cycle)
        error = fit.level(cost) - expected
        if withheld is not None and abs(fit.level(withheld) - fit.level(cost)) < abs(error):
            return True
        # Few readings say little of the variances, so an error must be large for their range too.
        share = p.START_GROSS + p.DESIGN_READINGS**2 / self._fitted**1.5
        if abs(error) < max(p.START_SURPRISE * deviation, share * fit.range):
            return True
        if error < 0:
            self.over |= withheld is not None
            self._withheld, self._plan = cost, self._scaling.outward(self._scaling.inward(x))[None]
            return False
        # An outlier or a steep place, unless it comes again: then a jump or a cliff.
        self.over |= self.cycle - self._alarm <= p.CLIFF_WINDOW
        self._alarm, self._trust, self._radius = self.cycle, self._trust / 2, self._radius / 2
        self._centre = self._scaling.project(self._scaling.inward(readings.points[-1]))
        self._schedule(self._random_probe())
        return False

    def _replan(self) -> None:
        readings, size = self._readings, self._size
        points, values = self._inward(np.array(readings.points)), np.array(readings.values)
        count, costs = len(points), values[:, 0]
        if (points == points[0]).all() or costs.min() == costs.max():
            self.over = count > p.DESIGN_READINGS
            self._schedule(self._random_probe())
            return
        times = np.array(readings.cycles, dtype=float)
        self._fit = fit = Fit(points, times, costs, self._prior, 3 if count < 12 else 1)
        self._fitted = count
        if (
            count >= min(p.START_READINGS * (size + 2), p.START_MOST_READINGS)
            or (count >= p.START_PATIENCE * (size + 2) and fit.explained < p.START_SIGNAL)
            or self._radius < p.START_FINEST
            or self._scaling.room(self._centre - self._origin) > p.START_FARTHEST
        ):
            self.over = True
            return
        before = self._centre
        gradient, axes = self._axes(fit)
        self._step(fit, gradient, axes, points[costs.argmin()])
        self._schedule(self._probes(fit, axes))
        self._prior.follow(axes.outward(np.eye(size)).T, axes.stiffness(1.0))
        if values.shape[1] > 1 and self._near_a_limit(fit, values[:, 1:]):
            self._centre, self.over = before, True
        # An outlier inflates the unit that it is judged by. The newest readings may be news.
        scores = fit.residuals[:-3] ** 2
        if count > 2 * p.DESIGN_READINGS and scores.max() > 1 / (
            1 / p.START_OUTLIER**2 + 1 / count
        ):
            readings.keep([i for i in range(count) if i != scores.argmax()])
            self._fitted -= 1

    def _axes(self, fit: Fit) -> tuple[Vector, Axes]:
        """The gradient at the estimate, and the Hessian's axes."""
        point = self._centre - self._origin
        gradient, covariance = fit.gradient(point)
        pinned = self._scaling.pinned(self._centre, gradient)
        curvatures, vectors = eigenvectors(fit.hessian(point), pinned)
        slope_variances = abs(np.vecdot(vectors.T @ covariance, vectors.T))
        variances = fit.curvature_variances(point, vectors)
        return gradient, Axes(vectors, curvatures, variances, slope_variances, pinned)

    def _step(self, fit: Fit, gradient: Vector, axes: Axes, lowest: Vector) -> None:
        """Take the best of Newton's step, some damped ones, and a return to the lowest reading."""
        scaling, point = self._scaling, self._centre - self._origin
        slopes, stiffness = axes.slopes(gradient), axes.stiffness(p.START_REGULARISATION)
        steps = -slopes / (stiffness + DAMPINGS * math.sqrt(slopes @ slopes) / self._trust)
        steps /= np.maximum(1, np.sqrt(np.vecdot(steps, steps)) / self._trust)[:, None]
        steps = np.vstack([0 * point, axes.outward(steps), lowest - point])
        places = scaling.project(self._centre + steps)
        rises, deviations = fit.compare(places - self._origin)
        step = places[(rises + p.START_CAUTION * deviations).argmin()] - self._centre
        self._centre = self._centre + scaling.restrain(step, self._batch)
        widest = p.START_WIDEST_TRUST * math.sqrt(self._size) * scaling.room(point)
        wanted = p.START_TRUST_GROWTH * math.sqrt(step @ step)
        self._trust = min(max(p.START_TRUST_DECAY * self._trust, wanted), widest)

    def _probes(self, fit: Fit, axes: Axes) -> Vector:
        """Along the directions in which the doubt about the slope costs most."""
        scaling, centre = self._scaling, self._centre
        gradient, covariance = fit.gradient(centre - self._origin)
        sure = gradient**2 > p.BOUND_CERTAINTY**2 * covariance.diagonal()
        free = ~(scaling.frozen | (sure & scaling.pinned(centre, gradient)))
        whiten = (axes.outward(np.diag(axes.stiffness(p.START_REGULARISATION) ** -0.5)) * free).T
        doubts, directions, _ = dsyev(whiten.T @ covariance @ whiten)
        probes = (whiten @ directions[:, ::-1][:, : max(1, min(self._batch, free.sum()))]).T
        probes *= p.START_DITHER_GAIN * math.sqrt(abs(doubts).sum())
        lengths = np.sqrt(np.vecdot(probes, probes))[:, None] + p.FINEST_DITHER
        widest = p.START_WIDEST_DITHER * math.sqrt(self._size)
        cut = np.minimum(lengths, min(widest, p.START_DITHER_GROWTH * self._radius))
        self._radius = float(cut.max())
        # The sign is set here, not by the eigensolver, so that rounding cannot change it.
        return self._orient(
            probes
            * cut
            / lengths
            * np.sign(probes @ self._problem.rng.standard_normal(self._size))[:, None]
        )

    def _random_probe(self) -> Vector:
        way = self._problem.rng.standard_normal((1, self._size)) * ~self._scaling.frozen
        return self._orient(way * self._radius / (np.linalg.norm(way) + p.FINEST_DITHER))

    def _orient(self, probes: Vector) -> Vector:
        """Turn back a probe that the bounds would cut less the other way."""
        ahead, back = (
            ((self._scaling.project(self._centre + way) - self._centre) ** 2).sum(axis=1)
            for way in (probes, -probes)
        )
        return np.where((ahead < 0.8 * back)[:, None], -probes, probes)

    def _near_a_limit(self, fit: Fit, outputs: Vector) -> bool:
        means, deviations = fit.forecast_others(outputs, self._inward(self._plan[-1]), self.cycle)
        margins = np.minimum(self._problem.output_max - means, means - self._problem.output_min)
        return bool((margins < p.START_MARGIN * deviations).any())

    @property
    def _batch(self) -> int:
        return 1 + int(self._fitted / p.START_BATCH_GROWTH)

    def _schedule(self, offsets: Vector) -> None:
        self._plan = self._scaling.setpoints(self._centre, offsets, self.position, math.inf)
        squared = ((self._scaling.inward(self._plan) - self._centre) ** 2).mean(axis=0)
        self._dither_squared += (squared - self._dither_squared) * p.DITHER_SMOOTHING
