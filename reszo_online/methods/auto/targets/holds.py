"""The response stage with targets: hold each setpoint until the outputs have settled.

Outputs are nearly linear in the inputs, so one of the search's own steps shows how long that takes.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from reszo_online.arguments import Vector
from reszo_online.limits import Limits
from reszo_online.methods.auto.stage import Stage
from reszo_online.methods.auto.targets import parameters as p
from reszo_online.methods.auto.targets.box import Box
from reszo_online.methods.auto.targets.objective import Objective
from reszo_online.methods.auto.targets.step_test import Move, StepTest
from reszo_online.methods.base import Diagnostics, Forecast, Method, Problem


class Holds(Stage):
    def __init__(
        self,
        inner: Method,
        problem: Problem,
        *,
        scale: Any = None,
        min_dither: Any = None,
        max_dither: Any = None,
    ) -> None:
        super().__init__(inner)
        self._problem, self._objective = problem, Objective(problem)
        self._box = Box(problem, scale, min_dither, max_dither)
        self._box.limits = _paced(problem.limits, math.inf)
        self._position = self._left = problem.start  # and where the last step began
        self._response_time: int | None = None
        self._audible = 0.0  # the shortest step that a test could judge, in spans
        self._patience, self._least = p.FIRST_STAY, p.SHORTEST_STAY
        self._holds = self._due = self._skips = 0
        self._rest: list[Vector] = []  # the last settled readings at the position
        self._cost = math.inf  # the last one settled
        self._trusted = math.inf, problem.start  # the search's first cost, and its place
        self._staleness = 0  # the most cycles that a meter has been seen to take for a new value
        self._interrupt()

    def _interrupt(self) -> None:
        self._setpoint: Vector | None = None
        self._test: StepTest | None = None
        self._readings: list[Vector] = []  # the hold's last ones: the cost, then the outputs
        self._age = 0  # cycles at this setpoint
        self._ramp = 0  # cycles that `max_step` needs to get there, beyond the first

    def propose(self) -> Vector:
        if self._setpoint is not None:
            return self._setpoint
        setpoint, known = self._inner.propose(), self._response_time is not None
        self._go(setpoint)
        if self._holds >= self._due and self._rest and self._step() > self._audible:
            # By then a prompt plant is near its targets, so a longer stay costs little.
            longer = min(self._holds - 2 * setpoint.size, p.LONGEST_CHECK)
            least = max(self._least, longer, 2 * (self._response_time or 0)) + self._ramp
            patience = least if known else self._patience
            self._test = StepTest(self._rest, self._objective.weights, least, patience)
        return setpoint

    def update(self, x: Vector, cost: float, outputs: list[float]) -> None:
        self._skips = 0
        self._cycle(x, np.array([cost, *outputs]))

    def skip(self) -> None:
        x = self._problem.limits.reach(self.propose(), self._position, self._position)
        self._skips += 1
        if self._skips >= p.OUTAGE:  # the plant may not work here
            self._test, self._rest = None, []
        self._cycle(x, np.full(1 + self._objective.weights.size, np.nan))

    def wait(self, cycles: int) -> None:
        self._inner.wait(cycles // self._length())

    def forecast(self, x: Vector) -> Forecast | None:
        if self._test or self._response_time is None:
            return None
        settled = self._age >= self._response_time and (x == self._position).all()
        return self._inner.forecast(x) if settled or not self._response_time else None

    def resume(self, x: Vector) -> None:
        self._position, self._rest = x, []
        self._interrupt()
        self._inner.resume(x)

    def move_to(self, x: Vector) -> None:
        self._interrupt()
        self._inner.move_to(x)

    def restart(self, x: Vector, misled: bool = False) -> None:
        """What misleads a search is mostly a response slower than any that was looked for."""
        self._position, self._rest, self._holds, self._due = x, [], 0, 0
        self._interrupt()
        self._inner.restart(x, misled)
        if misled:
            self._least = min(max(2 * self._least, p.FIRST_STAY), p.LONGEST_STAY // 8)

    def reconfigure(self, problem: Problem) -> None:
        if problem.output_names != self._problem.output_names:
            self._rest = []
        if not np.array_equal(problem.targets, self._problem.targets):
            self._trusted = math.inf, problem.start
        self._problem, self._objective = problem, Objective(problem)
        self._box.limits = _paced(problem.limits, math.inf)
        self._interrupt()
        self._pace()

    def diagnostics(self) -> Diagnostics:
        inner, time = self._inner.diagnostics(), self._response_time
        trial = self._setpoint if self._test else None
        return replace(
            inner,
            dither=inner.dither if trial is None else abs(trial - self.estimate),
            noise=inner.noise and inner.noise * math.sqrt(self._averaged()),
            response_time=None if time is None else float(max(time, self._staleness)),
        )

    def _cycle(self, x: Vector, reading: Vector) -> None:
        self._position = x
        self._readings, self._age = [*self._readings[1 - p.MOST_AVERAGED :], reading], self._age + 1
        if test := self._test:
            with np.errstate(all="ignore"):
                move = test.add(reading[1:])
            if move:
                self._move(move, test.signal)
            if not test.over:
                return
            if not self._conclude(test):
                self._rest = []
                self._interrupt()
                return
        elif self._age < self._length() + self._ramp or self._stale(reading[1:]):
            return
        self._tell(x)

    def _stale(self, outputs: Vector) -> bool:
        """A meter that is renewed only now and then repeats its last value to the digit."""
        waited = self._age - self._length() - self._ramp
        if not (self._rest and self._response_time is not None and self._step()):
            return False
        if not np.array_equal(outputs, self._rest[-1]):
            self._staleness = max(self._staleness, waited)
            return False
        metered = self._staleness > 0 or self._step() > p.LOUD * self._audible
        return metered and waited < p.LONGEST_CHECK

    def _tell(self, x: Vector) -> None:
        rows = np.array(self._readings[-self._averaged() :])
        counts = (~np.isnan(rows)).sum(axis=0)
        # The median of what came: sorting puts NaN last.
        middles = np.array([(counts - 1) // 2, counts // 2])
        settled = (np.take_along_axis(np.sort(rows, axis=0), middles, axis=0) / 2).sum(axis=0)
        self._rest = [*([] if self._step() else self._rest[-p.BLOCKS :]), *rows[:, 1:]]
        self.wait(max(self._age - self._length() - self._ramp, 0))
        self._interrupt()
        if np.isnan(settled[0]):
            self._rest = []
            self._inner.skip()
        else:
            self._holds, self._cost = self._holds + 1, float(settled[0])
            if self._holds == 1:
                self._trusted = self._cost, x
            self._inner.update(x, self._cost, settled[1:].tolist())

    def _move(self, move: Move, signal: float) -> None:
        """A step with a faint effect is lengthened, but no further than a dither may go."""
        centre, span, left = self.estimate, self._box.span, self._left
        widest = p.WIDEST_PROBE / (2 if self._objective.limited.size else 1)
        factor = max(1.0, min(p.LOUD / (signal or 1), p.LOUD, widest / (self._step() or widest)))
        start, end = (left, self._position) if move == "further" else (self._position, left)
        if move == "further" and np.median(np.array(self._readings)[:, 0]) > self._cost:
            factor = -factor  # downhill is the cheaper way
        offset = (start + factor * (end - start) - centre) / span
        self._go(self._box.setpoint(centre, offset, self._position))
        self._left = start

    def _conclude(self, test: StepTest) -> bool:
        """False if the search starts afresh."""
        first, before = self._response_time is None, self._length()
        self._due = min(int(p.TEST_SPACING * self._holds), self._holds + p.MOST_HOLDS_APART)
        if test.response_time is None:
            if first:
                self._due = self._holds + self._patience
                self._patience = min(2 * self._patience, p.LONGEST_STAY)
            return True
        if np.array_equal(self._readings[0][1:], self._rest[-1]):
            self._staleness = max(self._staleness, 1)
        self._audible = self._step() / min(test.signal, p.LOUD**2)
        # One step may hide a slow input, so holds shorten only by degrees.
        self._response_time = max(
            test.response_time - self._ramp, 3 * (self._response_time or 0) // 4
        )
        self._least = max(self._least, min(2 * self._response_time, p.LONGEST_CHECK))
        if misled := self._length() > p.MISLED * before and self._holds > 2:
            # What it learnt from unsettled readings is wrong, and may have led it astray.
            cost, place = self._trusted
            astray = np.median(np.array(self._readings)[:, 0]) > cost
            self._inner.restart(self._box.limits.project(place) if astray else self.estimate)
            self._holds = self._due = 0
        if self._length() != before and self._problem.limits.stepped:
            self._pace()
        return not misled

    def _go(self, setpoint: Vector) -> None:
        self._left, self._setpoint = self._position, setpoint
        self._readings, self._age = [], 0
        steps = float((abs(setpoint - self._left) / self._problem.limits.max_step).max())
        self._ramp = max(math.ceil(steps - 1e-6) - 1, 0) if self._test or self._length() > 1 else 0

    def _step(self) -> float:
        """The present step, as a root mean square in spans."""
        end = self._position if self._setpoint is None else self._setpoint
        return math.sqrt(np.mean(((end - self._left) / self._box.span) ** 2))

    def _averaged(self) -> int:
        return min(1 + (self._response_time or 0) // p.WAITED_PER_AVERAGED, p.MOST_AVERAGED)

    def _length(self) -> int:
        return (self._response_time or 0) + self._averaged()

    def _pace(self) -> None:
        """The model's `max_step` is for a hold, which has several cycles to reach its setpoint."""
        limits = _paced(self._problem.limits, max(1, self._length() // 2))
        self._inner.reconfigure(replace(self._problem, limits=limits))


def _paced(limits: Limits, cycles: float) -> Limits:
    return Limits(limits.lower, limits.upper, cycles * limits.max_step, limits.resolution)
