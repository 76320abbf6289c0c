"""`auto`'s loop: read a batch of probes, refit the surrogate, step, and plan the next batch."""

import math
from typing import Any

import numpy as np

from reszo_online.arguments import Vector
from reszo_online.methods.auto.model import audit, opening, wall
from reszo_online.methods.auto.model.batch import Plan, Readings
from reszo_online.methods.auto.model.belief import Belief
from reszo_online.methods.auto.model.constraints import Constraints
from reszo_online.methods.auto.model.curvature import Axes, Curvature, Diagonal, Full
from reszo_online.methods.auto.model.dither import Dither
from reszo_online.methods.auto.model.frame import Frame
from reszo_online.methods.auto.model.progress import Progress
from reszo_online.methods.auto.model.secant import Secant
from reszo_online.methods.auto.model.step import Stepper
from reszo_online.methods.auto.model.surrogate import Surrogate
from reszo_online.methods.auto.model.wall import Wall
from reszo_online.methods.base import Diagnostics, Forecast, Method, Phase, Problem
from reszo_online.methods.blas import one_thread

FULL_UP_TO = 20  # inputs; a full Hessian takes d²/2 readings to learn, and d⁴ time a cycle
DIAGONAL_UP_TO = 50
MATURING = 15.0  # readings, since the start or a jump, for each one that a batch grows by
SURPRISE = 4.0  # standard deviations from its forecast at which a reading ends the batch
OUTAGE = 3  # skips in a row after which the estimate goes back to where readings came
SMOOTHING = 0.3  # per batch, of the dither that is reported


class Regression(Method):
    handles_constraints = True

    def __init__(
        self, problem: Problem, *, scale: Any = None, min_dither: Any = None, max_dither: Any = None
    ) -> None:
        self._frame = Frame(problem, scale, min_dither, max_dither)
        self._constraints = Constraints(problem.output_min, problem.output_max)
        self._rng, self._size = problem.rng, problem.start.size
        self._centre = np.zeros(self._size)
        self._position = problem.start
        self._cycle = self._skips = 0
        self._outputs = problem.output_min.size
        self._begin()

    @property
    def estimate(self) -> Vector:
        return self._frame.outward(self._centre)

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
        self._cycle += self._skips <= OUTAGE  # a drift is not followed blindly
        if not self._plan.advance(None) or self._skips == OUTAGE:
            self._replan()

    def forecast(self, x: Vector) -> Forecast | None:
        if not self._surrogates:
            return None
        offset = self._frame.inward(x) - self._centre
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

    def reconfigure(self, problem: Problem) -> None:
        estimate = self.estimate
        self._frame.limit(problem.limits)
        self._stepper.bound(self._frame.bounded)
        self._constraints = Constraints(problem.output_min, problem.output_max)
        if problem.output_min.size != self._outputs:
            # Nothing says which outputs remain, so each gets a new surrogate.
            self._outputs, self._readings = problem.output_min.size, Readings()
            self._surrogates, self._rounds = self._surrogates[:1], 0
        self._interrupt(estimate)

    def _interrupt(self, x: Vector) -> None:
        """Drop the plan, put the estimate at `x`, and plan afresh."""
        centre = self._frame.project(self._frame.inward(x))
        with one_thread, np.errstate(all="raise", under="ignore"):
            try:
                if self._ready and not self._learn():
                    raise FloatingPointError
                for surrogate in self._surrogates:
                    surrogate.advance(centre - self._centre, 0.0, self._dither.radius, self._shape)
                self._centre = centre
                self._wall.good, self._wall.suspected = self.estimate, False
                if self._ready:
                    self._review(0, 0.0)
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
        dither = np.sqrt(self._dither_squared) * self._frame.span
        if self._surrogates:
            cost, span = self._surrogates[0], self._frame.span
            with one_thread, np.errstate(all="ignore"):
                belief = cost.belief(0.0)
                axes = self._curvature.axes(
                    belief, self._frame.pinned(self._centre, belief.gradient)
                )
                stiffness, shares = axes.stiffness(0.3), axes.vectors**2
                spread = np.sqrt(shares @ (axes.slope_variance / stiffness**2))
                curvature = shares @ abs(axes.curvature) / shares.sum(1) ** 2
            return Diagnostics(
                dither,
                cost.noise,
                self._progress.phase,
                uncertainty=np.where(axes.pinned, 0.0, np.fmin(spread, 1.0)) * span,
                curvature=curvature * cost.unit / span**2,
                converged=self._progress.phase == "tracking",
            )
        phase: Phase = "no signal" if self._rounds > 2 else "starting"
        return Diagnostics(dither, None, phase)

    def _begin(self) -> None:
        """Start from the estimate, knowing nothing, with two readings at rest."""
        size = self._size
        kind = Full if size <= FULL_UP_TO else Diagonal if size <= DIAGONAL_UP_TO else Secant
        self._curvature: Curvature = kind(size)
        self._surrogates: list[Surrogate] = []  # the cost's, then each limited output's
        self._stepper = Stepper(size, self._frame.bounded)
        self._dither = Dither(self._curvature, self._rng)
        self._wall = Wall(self.estimate)
        self._constraints.reset()
        self._progress, self._readings = Progress(self._curvature), Readings()
        self._shape, self._dither_squared = np.eye(size), np.zeros(size)
        self._origin = 0.0  # the cycle that the surrogates' time counts from
        self._rounds = self._age = 0
        self._schedule(np.zeros((2, size)))

    def _replan(self) -> None:
        with one_thread, np.errstate(all="raise", under="ignore"):
            try:
                if self._ready or self._open():
                    count, before = len(self._readings), self._value()
                    if self._learn():
                        self._review(count, self._value() - before)
                    else:
                        self._begin()
            except (ArithmeticError, np.linalg.LinAlgError):
                self._begin()  # the plant has changed by more orders than a float can bridge

    def _open(self) -> bool:
        """Probe wider, round by round, until the cost answers. True once the surrogates stand."""
        readings = self._readings
        costs = readings.column(0)
        if self._rounds and len(readings) >= opening.ENOUGH:
            offsets = self._frame.inward(np.array(readings.points)) - self._centre
            scales = [opening.measure(offsets, column) for column in np.array(readings.values).T]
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
            readings.keep(opening.at_rest(offsets)[:3].tolist())
        self._rounds += bool(readings)
        directions = self._dither.directions(min(self._size, opening.PROBES))
        noisy = len(costs) < 2 or costs[0] != costs[1]
        probes = opening.probes(self._dither.radius * directions, noisy)
        self._schedule(probes, math.inf if self._rounds > 1 else 0.0)
        return False

    def _review(self, count: int, shortfall: float) -> None:
        """Step and plan a batch, after `count` readings that were so much worse than forecast."""
        youth = 1 + self._size // 10 + int(self._age / MATURING)
        rests = audit.READINGS * any(surrogate.noise_audit.due for surrogate in self._surrogates)
        resting = rests or self._wall.suspected
        batch = 1 if self._wall.suspected else rests or min(self._curvature.batch, youth)
        ahead = self._cycle + (batch - 1) / 2 - self._origin

        cost = self._surrogates[0].belief(ahead)
        excesses = self._constraints.excesses(self._surrogates[1:], ahead)
        belief = self._constraints.lagrangian(cost, excesses)
        axes = self._curvature.axes(belief, self._frame.pinned(self._centre, belief.gradient))
        if count:
            self._stepper.judge(shortfall, math.sqrt(belief.noise / count), self._dither.radius)
            self._stepper.trust = min(self._stepper.trust, self._wall.ceiling)
        stiffness = self._stepper.damped(belief.gradient, axes, self._curvature.share(count or 1))
        if excesses and count:
            self._constraints.balance(cost, excesses, axes, stiffness, self._stepper.trust)
            belief = self._constraints.lagrangian(cost, excesses)
        step = self._step(belief, axes, stiffness, count)

        room, plateau = self._frame.room(self._centre), self._surrogates[0].plateau
        sizes = self._dither.sizes(
            belief,
            axes,
            self._stepper.pace,
            count,
            room,
            plateau,
            self._wall.ceiling,
            self._frame.frozen,
        )
        offsets = self._dither.offsets(batch, axes, sizes)
        if self._surrogates[0].gain_audit.due and not resting:
            longest = min(self._dither.longest(room), self._wall.ceiling)
            self._surrogates[0].test_gain(offsets, belief, longest)
        offsets = self._constraints.confine(offsets, excesses, step)
        self._progress.watch(belief, axes, stiffness, self._age)
        self._progress.listen(cost, self._dither.radius, count, plateau.blank)

        self._shape = self._curvature.shape(axes)
        for surrogate in self._surrogates:
            surrogate.advance(step, ahead, self._dither.radius, self._shape)
        if self._curvature.lean:
            self._curvature.follow(step, count, belief, self._surrogates[0].blur)
        self._origin += ahead
        if resting:
            self._schedule(np.zeros_like(offsets))
        else:
            needed = math.inf if plateau.push > 0 else self._dither.needed(cost, axes)
            self._expect(self._schedule(offsets, needed))

    def _expect(self, offsets: Vector) -> None:
        times = np.arange(len(offsets), dtype=float) + (self._cycle - self._origin)
        costs, deviations = self._surrogates[0].forecast(offsets, times)
        self._plan.expect(costs, SURPRISE * deviations)

    def _learn(self) -> bool:
        """Refit the surrogates. False if what they hold is of no more use."""
        readings, self._readings = self._readings, Readings()
        if not readings:
            return True
        offsets = self._frame.inward(np.array(readings.points)) - self._centre
        times = np.array(readings.cycles) - self._origin
        self._age += len(readings)
        for i, surrogate in enumerate(self._surrogates):
            lesson = surrogate.learn(offsets, times, readings.column(i), self._shape)
            if i == 0:
                self._progress.weigh(*lesson)
            if surrogate.jumped:
                self._age = 0
                self._dither.reopen()
        cost = self._surrogates[0]
        if self._wall.watch(readings.points, cost.surprise, cost.jumped, self._dither.radius):
            cost.alarm.clear()
        return not (cost.gain_audit.lost or (cost.jumped and self._progress.phase == "no signal"))

    def _value(self) -> float:
        return self._surrogates[0].value + self._constraints.penalty(self._surrogates[1:])

    def _step(self, belief: Belief, axes: Axes, stiffness: Vector, count: int) -> Vector:
        """Move the estimate, and return the move."""
        cost, stepper, radius = self._surrogates[0], self._stepper, self._dither.radius
        if self._skips == OUTAGE or self._wall.suspected:
            # The estimate may have left the region in which the plant works.
            step = self._frame.inward(self._wall.good) - self._centre
            stepper.retreat(radius)
        elif count == 1 and cost.surprise > SURPRISE and self._age and stepper.overreached(radius):
            step = stepper.retreat(radius)
        elif not count or (cost.surprise > wall.GROSS and not cost.jumped):
            step = np.zeros(self._size)
        else:
            step = stepper.newton(belief.gradient, axes, stiffness)
            step = self._frame.restrain(step, count)
        centre = self._frame.project(self._centre + step)
        step, self._centre = centre - self._centre, centre
        bend = self._curvature.features(step[None])[0] @ belief.coefficients
        promise = -float(belief.gradient @ step + bend)
        if not math.isfinite(promise):
            self._centre = centre - step
            raise FloatingPointError
        stepper.took(step, promise)
        return step

    def _schedule(self, offsets: Vector, needed: float = 0.0) -> Vector:
        """Plan setpoints at these offsets, and return the offsets that the limits leave."""
        self._plan = Plan(self._frame.setpoints(self._centre, offsets, self._position, needed))
        offsets = self._frame.inward(self._plan.setpoints) - self._centre
        squared = np.vecdot(offsets.T, offsets.T) / len(offsets)
        self._dither_squared += (squared - self._dither_squared) * SMOOTHING
        return offsets
