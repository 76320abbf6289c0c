"""`auto`'s loop: read a batch of probes, refit the surrogate, step, and plan the next batch."""

import math
from typing import Any

import numpy as np

from reszo_online.arguments import Vector
from reszo_online.methods.auto.model import initial_design
from reszo_online.methods.auto.model import parameters as p
from reszo_online.methods.auto.model.batch import Plan, Readings
from reszo_online.methods.auto.model.cliff_guard import CliffGuard
from reszo_online.methods.auto.model.constraints import Constraints
from reszo_online.methods.auto.model.curvature import Axes, Curvature, Diagonal, Full, Round
from reszo_online.methods.auto.model.dither import Dither
from reszo_online.methods.auto.model.initial_design import Scales
from reszo_online.methods.auto.model.phase import PhaseDetector
from reszo_online.methods.auto.model.posterior import Posterior
from reszo_online.methods.auto.model.scaling import Scaling
from reszo_online.methods.auto.model.surrogate import Surrogate
from reszo_online.methods.auto.model.trust_region import TrustRegion
from reszo_online.methods.base import Diagnostics, Forecast, Method, Phase, Problem
from reszo_online.methods.blas import one_thread


class Regression(Method):
    handles_constraints = True

    def __init__(
        self, problem: Problem, *, scale: Any = None, min_dither: Any = None, max_dither: Any = None
    ) -> None:
        self._scaling = Scaling(problem, scale, min_dither, max_dither)
        self._constraints = Constraints(problem.output_min, problem.output_max)
        self._rng, self._size = problem.rng, problem.start.size
        self._centre = np.zeros(self._size)
        self._position = problem.start
        self._cycle = self._skips = 0
        self._outputs = problem.output_min.size
        self._surrogates: list[Surrogate] = []  # the cost's, then each limited output's
        self._begin()

    @property
    def estimate(self) -> Vector:
        return self._scaling.outward(self._centre)

    @property
    def scaling(self) -> Scaling:
        return self._scaling

    @property
    def jumped(self) -> bool:
        """Whether the last batch showed a jump of the cost."""
        return bool(self._surrogates) and self._surrogates[0].jumped

    def propose(self) -> Vector:
        setpoint: Vector = self._plan.setpoints[self._plan.sent]
        return setpoint

    def update(self, x: Vector, cost: float, outputs: list[float]) -> None:
        self._position = x
        self._readings.add(x, self._cycle, [cost, *outputs])
        self._cycle, self._skips = self._cycle + 1, 0
        if not self._plan.advance(cost):
            self._replan()

    def skip(self) -> None:
        self._position = self.propose()
        self._skips += 1
        self._cycle += self._skips <= p.OUTAGE  # a drift is not followed blindly
        if not self._plan.advance(None) or self._skips == p.OUTAGE:
            self._replan()

    def forecast(self, x: Vector) -> Forecast | None:
        if not self._surrogates:
            return None
        offset = self._scaling.inward(x) - self._centre
        with one_thread, np.errstate(all="ignore"):
            costs, deviations = self._surrogates[0].forecast(
                offset[None], np.array([self._cycle - self._origin])
            )
        cost, deviation = float(costs[0]), float(deviations[0])
        return Forecast(cost, deviation) if math.isfinite(cost + deviation) else None

    def resume(self, x: Vector) -> None:
        self._position, self._skips = x, 0
        self._interrupt(self.estimate)

    def move_to(self, x: Vector) -> None:
        self._interrupt(x)

    def wait(self, cycles: int) -> None:
        self._cycle += cycles

    def restart(self, x: Vector, misled: bool = False) -> None:
        self._centre = self._scaling.project(self._scaling.inward(x))
        self._position, self._skips = x, 0
        self._begin()

    def take_over(
        self, x: Vector, position: Vector, cycle: int, legacy: tuple[Readings, Scales] | None
    ) -> None:
        """Start afresh with the estimate at `x`, and learn from any earlier readings."""
        self._centre, self._position, self._cycle = self._scaling.inward(x), position, cycle
        self._begin()
        if legacy:
            with one_thread, np.errstate(all="raise", under="ignore"):
                try:
                    self._replay(*legacy)
                    self._plan_batch(0, 0.0)
                except (ArithmeticError, np.linalg.LinAlgError):
                    self._begin()

    def _replay(self, readings: Readings, scales: Scales) -> None:
        offsets = self._scaling.inward(np.array(readings.points)) - self._centre
        cycles, values = np.array(readings.cycles, dtype=float), np.array(readings.values)
        every = [scales, *(initial_design.measure(offsets, column) for column in values.T[1:])]
        self._surrogates = [
            Surrogate(self._curvature, each, bowl=i == 0) for i, each in enumerate(every)
        ]
        self._dither.radius, self._origin, self._age = scales.radius, cycles[0], len(cycles)
        for rows in np.array_split(np.arange(len(cycles)), 1 + len(cycles) // p.REPLAY_BATCH):
            ahead = cycles[rows].mean() - self._origin
            self._origin += ahead
            for surrogate, column in zip(self._surrogates, values[rows].T, strict=True):
                surrogate.advance(0 * self._centre, ahead, scales.radius)
                times = cycles[rows] - self._origin
                surrogate.learn(offsets[rows], times, column.tolist())
        self._surrogates[0].jumped = False  # any jump among these readings is in the past

    def reconfigure(self, problem: Problem) -> None:
        estimate = self.estimate
        self._scaling.limit(problem.limits)
        self._region.bound(self._scaling.bounded)
        self._constraints = Constraints(problem.output_min, problem.output_max)
        if problem.output_min.size != self._outputs:
            # Nothing says which outputs remain, so each gets a new surrogate.
            self._outputs, self._readings = problem.output_min.size, Readings()
            self._surrogates, self._rounds = self._surrogates[:1], 0
        self._interrupt(estimate)

    def _interrupt(self, x: Vector) -> None:
        """Drop the plan, put the estimate at `x`, and plan afresh."""
        centre = self._scaling.project(self._scaling.inward(x))
        with one_thread, np.errstate(all="raise", under="ignore"):
            try:
                if self._ready and not self._learn():
                    raise FloatingPointError
                for surrogate in self._surrogates:
                    surrogate.advance(centre - self._centre, 0.0, self._dither.radius)
                self._centre = centre
                self._cliff.good, self._cliff.suspected = self.estimate, False
                if self._ready:
                    self._plan_batch(0, 0.0)
                else:
                    self._readings, self._rounds = Readings(), 0
                    self._schedule(np.zeros((2, self._size)))
            except (ArithmeticError, np.linalg.LinAlgError):
                self._centre = centre
                self._begin()

    @property
    def _ready(self) -> bool:
        return len(self._surrogates) > self._outputs

    def diagnostics(self) -> Diagnostics:
        dither = np.sqrt(self._dither_squared) * self._scaling.span
        if self._surrogates:
            cost, span = self._surrogates[0], self._scaling.span
            with one_thread, np.errstate(all="ignore"):
                posterior = cost.posterior(0.0)
                axes = self._curvature.axes(
                    posterior, self._scaling.pinned(self._centre, posterior.gradient)
                )
                width = p.BAR_ROUGH if self._curvature.basis else 1.0
                spread = axes.uncertainty(posterior.gradient, width)
                curvature = axes.per_input(abs(axes.curvature))
            return Diagnostics(
                dither,
                cost.noise,
                self._phase.phase,
                uncertainty=spread * span,
                curvature=curvature * cost.unit / span**2,
                converged=self._phase.phase == "tracking",
            )
        phase: Phase = "no signal" if self._rounds > 2 else "starting"
        return Diagnostics(dither, None, phase)

    def _begin(self) -> None:
        """Start from the estimate, knowing nothing, with two readings at rest."""
        size = self._size
        self._curvature: Curvature
        if size > p.DIAGONAL_UP_TO:
            self._curvature = Round(size, self._rng)
        else:
            self._curvature = Full(size) if size <= p.FULL_UP_TO else Diagonal(size)
        self._surrogates = []
        self._region = TrustRegion(size, self._scaling.bounded)
        self._dither = Dither(self._curvature, self._rng)
        self._cliff = CliffGuard(self.estimate)
        self._constraints.reset()
        self._phase, self._readings = PhaseDetector(self._curvature), Readings()
        self._dither_squared = np.zeros(size)
        self._origin = 0.0  # the cycle that the surrogates' time counts from
        self._rounds = self._age = 0
        self._schedule(np.zeros((2, size)))

    def _replan(self) -> None:
        with one_thread, np.errstate(all="raise", under="ignore"):
            try:
                if self._ready or self._initialise():
                    count, before = len(self._readings), self._value()
                    if self._learn():
                        self._plan_batch(count, self._value() - before)
                    else:
                        self._begin()
            except (ArithmeticError, np.linalg.LinAlgError):
                self._begin()  # the plant has changed by more orders than a float can bridge

    def _initialise(self) -> bool:
        """Probe wider until the inputs have an effect. True once the surrogates stand."""
        readings = self._readings
        costs = readings.column(0)
        if self._rounds and len(readings) >= p.DESIGN_READINGS:
            offsets = self._scaling.inward(np.array(readings.points)) - self._centre
            scales = [
                initial_design.measure(offsets, column) for column in np.array(readings.values).T
            ]
            flat = all(values == readings.values[0] for values in readings.values)
            if not ((scales[0].faint and self._dither.widen(False)) or flat):
                if not self._surrogates:
                    self._origin = sum(readings.cycles) / len(readings)
                self._surrogates += [
                    Surrogate(self._curvature, scales[i], bowl=i == 0)
                    for i in range(len(self._surrogates), len(scales))
                ]
                return True
            if flat:
                self._dither.widen(True)
            readings.keep(initial_design.at_rest(offsets)[:3].tolist())
        self._rounds += bool(readings)
        directions = self._dither.directions(min(self._size, p.DESIGN_DIRECTIONS))
        noisy = len(costs) < 2 or costs[0] != costs[1]
        probes = initial_design.probes(self._dither.radius * directions, noisy)
        self._schedule(probes, math.inf if self._rounds > 1 else 0.0)
        return False

    def _plan_batch(self, count: int, shortfall: float) -> None:
        """Step and plan a batch, after `count` readings that were so much worse than forecast."""
        longest_batch = 1 + self._size // 10 + int(self._age / p.BATCH_GROWTH)
        rests = p.NOISE_CHECK_READINGS * any(
            surrogate.noise_check.due for surrogate in self._surrogates
        )
        resting = rests or self._cliff.suspected
        usual = min(self._curvature.batch, longest_batch)
        batch = 1 if self._cliff.suspected else rests or usual
        ahead = self._cycle + (batch - 1) / 2 - self._origin

        cost = self._surrogates[0].posterior(ahead)
        excesses = self._constraints.excesses(self._surrogates[1:], ahead)
        posterior = self._constraints.lagrangian(cost, excesses)
        axes = self._curvature.axes(
            posterior, self._scaling.pinned(self._centre, posterior.gradient)
        )
        if count:
            self._region.resize(shortfall, math.sqrt(posterior.noise / count), self._dither.radius)
            self._region.reach(self._constraints.violation(excesses))
            self._region.trust = min(self._region.trust, self._cliff.ceiling)
        stiffness = self._region.regularised(
            posterior.gradient, axes, self._curvature.share(count or 1)
        )
        if excesses and count:
            self._constraints.solve_multipliers(cost, excesses, axes, stiffness, self._region.trust)
            posterior = self._constraints.lagrangian(cost, excesses)
        step = self._step(posterior, axes, stiffness, count)

        room, plateau = self._scaling.room(self._centre), self._surrogates[0].plateau
        sizes = self._dither.sizes(
            posterior,
            axes,
            self._region.length,
            count,
            room,
            plateau,
            self._cliff.ceiling,
            self._scaling.frozen,
        )
        offsets = self._dither.offsets(batch, axes, sizes)
        if self._surrogates[0].gain_check.due and not resting:
            longest = min(self._dither.longest(room), self._cliff.ceiling)
            self._surrogates[0].test_gain(offsets, posterior, longest)
        offsets = self._constraints.confine(offsets, excesses, step)
        self._phase.watch(posterior, axes, stiffness, self._age)
        self._phase.test_signal(cost, self._dither.radius, count, plateau.blank)

        for surrogate in self._surrogates:
            surrogate.advance(step, ahead, self._dither.radius)
        self._origin += ahead
        if resting:
            self._schedule(np.zeros_like(offsets))
        else:
            needed = math.inf if plateau.push > 0 else self._dither.needed(cost, axes)
            self._expect(self._schedule(offsets, needed))

    def _expect(self, offsets: Vector) -> None:
        times = np.arange(len(offsets), dtype=float) + (self._cycle - self._origin)
        costs, deviations = self._surrogates[0].forecast(offsets, times)
        self._plan.expect(costs, p.BATCH_SURPRISE * deviations)

    def _learn(self) -> bool:
        """Refit the surrogates. False if what they hold is of no more use."""
        readings, self._readings = self._readings, Readings()
        if not readings:
            return True
        offsets = self._scaling.inward(np.array(readings.points)) - self._centre
        times = np.array(readings.cycles) - self._origin
        self._age += len(readings)
        for i, surrogate in enumerate(self._surrogates):
            fit = surrogate.learn(offsets, times, readings.column(i))
            if i == 0:
                self._phase.test_curvature(*fit)
            if surrogate.jumped:
                self._age = 0
                self._dither.widen_after_jump()
        cost = self._surrogates[0]
        if self._cliff.watch(readings.points, cost.surprise, cost.jumped, self._dither.radius):
            cost.change_detector.clear()
        return not (cost.gain_check.lost or (cost.jumped and self._phase.phase == "no signal"))

    def _value(self) -> float:
        return self._surrogates[0].value + self._constraints.penalty(self._surrogates[1:])

    def _step(self, posterior: Posterior, axes: Axes, stiffness: Vector, count: int) -> Vector:
        """Move the estimate, and return the move."""
        cost, region, radius = self._surrogates[0], self._region, self._dither.radius
        if self._skips == p.OUTAGE or self._cliff.suspected:
            # The estimate may have left the region in which the plant works.
            step = self._scaling.inward(self._cliff.good) - self._centre
            region.retreat(radius)
        elif not count or (cost.surprise > p.CLIFF_SURPRISE and not cost.jumped):
            step = np.zeros(self._size)
        else:
            step = region.newton(posterior.gradient, axes, stiffness)
            step = self._scaling.restrain(step, count)
        centre = self._scaling.project(self._centre + step)
        step, self._centre = centre - self._centre, centre
        bend = self._curvature.features(step[None])[0] @ posterior.coefficients
        predicted = -float(posterior.gradient @ step + bend)
        if not math.isfinite(predicted):
            self._centre = centre - step
            raise FloatingPointError
        region.record(step, predicted)
        return step

    def _schedule(self, offsets: Vector, needed: float = 0.0) -> Vector:
        """Plan setpoints at these offsets, and return the offsets that the limits leave."""
        self._plan = Plan(self._scaling.setpoints(self._centre, offsets, self._position, needed))
        offsets = self._scaling.inward(self._plan.setpoints) - self._centre
        squared = np.vecdot(offsets.T, offsets.T) / len(offsets)
        self._dither_squared += (squared - self._dither_squared) * p.DITHER_SMOOTHING
        return offsets
