"""The loop: record each reading, and when the plan is used up, learn and plan again."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from reszo_online.arguments import Vector, positive
from reszo_online.errors import OptionError
from reszo_online.methods.base import Method, Problem
from reszo_online.methods.blas import one_thread
from reszo_online.methods.unified import status as notes
from reszo_online.methods.unified.arrays import Array
from reszo_online.methods.unified.dither import DARK
from reszo_online.methods.unified.guard import Guard
from reszo_online.methods.unified.objective import Objective
from reszo_online.methods.unified.opening import BlockDescent
from reszo_online.methods.unified.report import Reason, Report
from reszo_online.methods.unified.search import Search
from reszo_online.methods.unified.settings import SETTINGS, Settings
from reszo_online.methods.unified.sleep import Sleep
from reszo_online.methods.unified.space import Space
from reszo_online.methods.unified.status import Status

LARGEST = 1e100  # readings are cut here, so that their squares do not overflow
OUTAGE = 3  # skips in a row after which the estimate goes back to where readings came
OUTGROWN = 4.0  # the room at which the spans are set anew
ABRUPT = 6.0  # times the usual change from one reading to the next, which cuts a plan short
NUMERICAL = ArithmeticError, np.linalg.LinAlgError, RuntimeError  # the last is SciPy's NNLS's


class Unified(Method):
    """Places are in spans from the start, and the plan's setpoints in the user's units."""

    def __init__(
        self,
        problem: Problem,
        settings: Settings | None = None,
        *,
        scale: Any = None,
        min_dither: Any = None,
        max_dither: Any = None,
        response_time: Any = None,
    ) -> None:
        s, size = settings or SETTINGS, problem.start.size
        if response_time is not None:
            s = replace(s, response_time=positive("response_time", response_time, or_zero=True))
            if s.response_time and not problem.dynamics:
                raise OptionError("response_time", "contradicts dynamics = false; remove one")
        self._problem, self._s, self._objective = problem, s, Objective(problem)
        self._space = Space(problem, scale, min_dither, max_dither)
        self._centre = self._position = np.zeros(size)
        self._read_at = self._lit_at = self._centre  # of the last reading; with the last signal
        self._status, self._guard = Status(size, s), Guard(self._centre, problem.dynamics, s)
        self._sleep: Sleep | None = None
        self._plan: Array
        self._skips, self._news = 0, False  # news: a reading has come since the last step
        self._cost, self._change = math.nan, math.inf  # the last one, and its usual change
        self._begin()
        many = size > s.full_hessian and not (problem.output_names or self._space.shaped)
        self._descent = BlockDescent(self._space, problem.rng) if many and s.descent else None

    @property
    def estimate(self) -> Vector:
        return self._space.outward(self._descent.centre if self._descent else self._centre)

    @property
    def reason(self) -> Reason:
        return self._descent.reason if self._descent else self._reason

    def propose(self) -> Vector:
        return self._descent.setpoint if self._descent else self._plan[0]

    def update(self, x: Vector, cost: float, outputs: list[float]) -> None:
        self._position = self._space.inward(x)
        cost, *outputs = (min(max(value, -LARGEST), LARGEST) for value in (cost, *outputs))
        if not (self._descent or self._sleep) and self._guard.rejects(cost):
            return self._miss()
        self._read_at, self._skips, self._news = self._position, 0, True
        if self._descent:
            self._descent.update(self._position, cost)
            return self._leave_descent(self._descent)
        values = self._objective.split(cost, outputs)
        if not (self._guard.comparing or self._objective.feasible(values)):
            self._guard.begin(self._centre)  # keeping a limit may well cost something
        self._guard.add(cost)
        if self._sleep and self._sleep.disturbed(np.concatenate(values)):
            self._sleep, self._plan = None, self._plan[:1]
            self._status.unsettle(notes.WOKEN)
        change, self._cost = abs(cost - self._cost), cost
        if change > ABRUPT * self._change:
            self._plan = self._plan[:3]
        if change > 0:
            self._change = change if self._change == math.inf else (7 * self._change + change) / 8
        return self._record(values)

    def skip(self) -> None:
        if self._descent:
            self._skips += 1
            self._descent.over |= self._skips >= OUTAGE
            return self._leave_descent(self._descent)
        at = self._space.outward(self._position)
        self._position = self._space.inward(self._space.limits.reach(self.propose(), at, at))
        return self._miss()

    def _miss(self) -> None:
        self._skips += 1
        if self._skips == OUTAGE:  # the estimate may have left the region in which the plant works
            self._put(self._read_at)
            self._plan, self._news = self._plan[:1], False
        return self._record(None)

    def resume(self, x: Vector) -> None:
        self._position, self._skips = self._space.inward(x), 0
        if self._descent:
            return self._descent.move_to(self._descent.centre)
        for _ in range(int(min(2 * self._search.settling, self._s.window))):
            self._search.add(self._position, self._centre, None)
        self._guard.trust(self._guard.place if self._guard.comparing else self._centre)
        return self._rest()

    def move_to(self, x: Vector) -> None:
        if self._descent:
            return self._descent.move_to(self._space.project(self._space.inward(x)))
        self._put(self._space.inward(x))
        self._guard.begin(self._centre)
        self._sleep = None
        self._status.unsettle()
        return self._rest()

    def reconfigure(self, problem: Problem) -> None:
        estimate, before, self._problem = self.estimate, self._objective, problem
        self._space.limit(problem.limits)
        self._objective = Objective(problem, before)
        self._search.follow(self._objective, before, self._centre)
        self.move_to(estimate)
        if self._descent:
            self._descent.over |= bool(problem.output_names) or self._space.shaped
            self._leave_descent(self._descent)

    def diagnostics(self) -> Report:
        descent, span = self._descent, self._space.span
        found = descent.diagnostics() if descent else self._status.diagnostics(span)
        return found if self._problem.dynamics else replace(found, response_time=0.0)

    def _begin(self) -> None:
        """Start from the estimate, knowing nothing. Two readings at rest show the noise."""
        self._search = Search(self._centre, self._objective, self._problem, self._s)
        self._put(self._centre)
        self._rest(2)

    def _leave_descent(self, descent: BlockDescent) -> None:
        if descent.over:
            self._centre, self._descent = descent.centre, None
            self._begin()

    def _put(self, centre: Vector) -> None:
        self._centre = self._lit_at = self._space.project(centre)
        self._search.move_to(self._centre)
        self._guard.trust(self._centre)

    def _rest(self, cycles: int = 1, reason: Reason = "rest") -> None:
        self._schedule(np.zeros((cycles, self._centre.size)), reason)

    def _schedule(self, offsets: Array, reason: Reason) -> None:
        self._plan, self._reason = self._space.setpoints(self._centre, offsets), reason
        if self._sleep:  # `min_dither` does not hold then
            self._plan[:], self._reason = self.estimate, "sleep"
        self._status.probed(self._space.inward(self._plan) - self._centre, self._search.dwell)

    def _record(self, values: list[list[float]] | None) -> None:
        self._search.add(self._position, self._centre, values)
        self._plan = self._plan[1:]
        self._status.cycle += 1
        if len(self._plan) and self._search.cost.pending < self._s.block:
            return
        with one_thread, np.errstate(all="ignore"):
            try:
                self._search.learn(self._centre, probing=not self._sleep)
                if not len(self._plan):
                    self._replan()
            except NUMERICAL:
                self._sleep, self._status.rescues = None, self._status.rescues + 1
                self._status.unsettle(notes.RESCUED)
                self._begin()

    def _replan(self) -> None:
        if self._sleep:
            return self._rest(self._s.block)
        if (room := self._space.room(self._centre)) > OUTGROWN:
            return self._rescale(room)
        search, status, guard, space = self._search, self._status, self._guard, self._space
        visit, before = self._compare(), self._centre
        move = self._news and visit is None
        centre, offsets, outlook = search.plan(space, before, self._position, status.idle, move)
        if not math.isfinite(centre.sum() + offsets.sum()):
            raise FloatingPointError("the plan is not finite")
        if search.cost.signal < DARK:  # the last steps followed noise
            centre = self._lit_at
        elif status.steady(search.cost) and not guard.worse:
            self._lit_at = before
        self._centre, self._news = space.project(centre * ~status.idle), False
        status.read(search, outlook, self._centre, space)

        if visit is not None:
            cycles = min(guard.left, self._s.block)
            return self._schedule(np.tile(visit - self._centre, (cycles, 1)), "comparison")
        if status.converged and self._problem.sleep and (noise := search.noise()) is not None:
            self._sleep, status.phase = Sleep(noise, int(2 * search.settling)), "sleeping"
            status.say(notes.ASLEEP)
            return self._rest(self._s.block)
        if outlook and self._s.guard and search.cost.signal > 0.5:
            reached, room = search.reached(before), space.room(centre)
            stuck = space.touches(centre) or (search.cost.faint and status.calm(search.cost))
            width = search.planner.dither.width
            guard.watch(reached, width, outlook.noise, search.settling, room, stuck)
        if guard.comparing:
            return self._rest(1, "comparison")
        return self._schedule(offsets, "probe" if offsets.any() else "rest")

    def _rescale(self, factor: float) -> None:
        """The priors and the limits on a step are in spans, which were guessed far too small."""
        before = self._space.span
        self._space.widen(factor)
        ratio = before / self._space.span
        self._centre, self._position = self._centre * ratio, self._position * ratio
        self._read_at = self._read_at * ratio
        self._guard.begin(self._centre)
        self._begin()

    def _compare(self) -> Vector | None:
        """Where the guard wants the plant, while it compares two places."""
        guard, status = self._guard, self._status
        if self._search.cost.signal < DARK:
            guard.abandon()
        if not guard.comparing:
            return None
        place = guard.visit(self._centre, status.noise or 0.0, float(self._space.max_step.min()))
        if guard.comparing:
            return place
        if place is not self._centre:
            self._put(place)
            self._search.cost.reconsider()
            status.say(notes.WENT_BACK)
        return None
