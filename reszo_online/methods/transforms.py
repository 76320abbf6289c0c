"""Shows a method plain inputs: a logarithm for `log`, and an unwound angle for `wrap`."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from reszo_online.arguments import Vector, dither_range, per_input
from reszo_online.limits import Limits
from reszo_online.methods.auto import Auto
from reszo_online.methods.auto.stage import Stage
from reszo_online.methods.base import Diagnostics, Forecast, Method, Problem

# On a logarithm, max_step and resolution depend on the place, and an unwound angle has no ends.
# So the inner limits hold near one place, and are set anew when the estimate has left it by:
LOG_RANGE = 1.25  # this factor,
WRAP_RANGE = 0.5  # or this many turns. The inner bounds lie a turn beyond every such place.


class Transforms(Stage):
    def __init__(self, kind: Callable[..., Method], problem: Problem, **options: Any) -> None:
        """Builds the inner method as `kind(problem, **options)`, in the inner units."""
        start, limits, log = problem.start, problem.limits, problem.logarithmic
        self._problem, self._log, self._turns = problem, log, limits.turns
        self._unit = np.where(log, start, 1.0)
        self._anchor = np.where(log, 0.0, start)  # where the inner limits hold
        self._travelled = self._anchor, self._anchor  # the least and the greatest anchor
        self._sent = start, self._anchor  # the last proposal, outside and inside
        self._least, self._most = dither_range(
            options.get("min_dither"), options.get("max_dither"), limits.resolution
        )

        scales = per_input("scale", options.get("scale"), start.size, np.inf)
        scales[log] = np.log1p(scales[log] / start[log])
        if kind is Auto:
            if self._turns is not None:  # its span is one turn, not the inner bounds' two
                halves = np.where(self._turns.wraps, self._turns.period / 2, np.inf)
                scales = np.minimum(scales, halves)
            options["min_dither"] = np.where(log, 0.0, self._least)
            options["max_dither"] = np.where(log, np.inf, self._most)
        options["scale"] = [scale if scale < math.inf else None for scale in scales.tolist()]
        super().__init__(kind(self._inner_problem(), **options))

    @property
    def estimate(self) -> Vector:
        return self._outward(self._inner.estimate)

    def propose(self) -> Vector:
        inner = self._inner.propose()
        if not np.isfinite(inner).all():
            return inner  # the method has diverged, which the bounds must not hide
        x = plain = self._outward(inner)
        if self._least[self._log].any() or np.isfinite(self._most[self._log]).any():
            x = self._limit_dither(x)
        self._sent = plain, inner
        return x

    def update(self, x: Vector, cost: float, outputs: list[float]) -> None:
        self._inner.update(self._inward(x), cost, outputs)
        estimate, limits = self._inner.estimate, self._problem.limits
        local = self._log & (np.isfinite(limits.max_step) | (limits.resolution > 0))
        reach = np.where(local, math.log(LOG_RANGE), np.inf)
        if self._turns is not None:
            reach = np.where(self._turns.wraps, WRAP_RANGE * self._turns.period, reach)
        if (abs(estimate - self._anchor) > reach).any():
            self._settle(estimate)

    def wait(self, cycles: int) -> None:
        self._inner.wait(cycles)

    def forecast(self, x: Vector) -> Forecast | None:
        return self._inner.forecast(self._inward(x))

    def resume(self, x: Vector) -> None:
        self._inner.resume(self._inward(x))

    def move_to(self, x: Vector) -> None:
        self._inner.move_to(self._inward(x))

    def restart(self, x: Vector, misled: bool = False) -> None:
        self._inner.restart(self._inward(x), misled)

    def reconfigure(self, problem: Problem) -> None:
        self._problem = problem
        self._sent = np.full(self._log.size, np.nan), self._anchor
        self._settle(self._inward(problem.start))

    def diagnostics(self) -> Diagnostics:
        inner = self._inner.diagnostics()
        slope = np.where(self._log, self.estimate, 1.0)  # of the user's unit by the inner one
        dither = inner.dither * slope
        limited = self._log & (dither > 0)
        return replace(
            inner,
            dither=np.where(limited, np.clip(dither, self._least, self._most), dither),
            uncertainty=None if inner.uncertainty is None else inner.uncertainty * slope,
            curvature=None if inner.curvature is None else inner.curvature / slope**2,
        )

    def _settle(self, anchor: Vector) -> None:
        self._anchor = anchor.copy()
        least, most = self._travelled
        self._travelled = np.minimum(least, anchor), np.maximum(most, anchor)
        self._inner.reconfigure(self._inner_problem())

    def _inner_problem(self) -> Problem:
        limits, log, anchor = self._problem.limits, self._log, self._anchor
        lower, upper = self._logarithms(limits.lower), self._logarithms(limits.upper)
        if (turns := self._turns) is not None:
            free = turns.wraps & (lower < upper)
            lower = np.where(free, self._travelled[0] - turns.period, turns.near(lower, anchor))
            upper = np.where(free, self._travelled[1] + turns.period, turns.near(upper, anchor))
        max_step, resolution = limits.max_step.copy(), limits.resolution.copy()
        largest = LOG_RANGE * self._unit[log] * np.exp(anchor[log])
        max_step[log] = np.log1p(max_step[log] / largest)
        resolution[log] = np.log1p(resolution[log] / largest)
        resolution[upper - lower < resolution] = 0.0
        inner = Limits(lower, upper, max_step, resolution)
        return replace(self._problem, start=inner.project(anchor), limits=inner, log=None)

    def _logarithms(self, x: Vector) -> Vector:
        inner = x.copy()
        inner[self._log] = np.log(x[self._log] / self._unit[self._log])
        return inner

    def _inward(self, x: Vector) -> Vector:
        # A readback may stray to zero or below, which has no logarithm.
        inner = self._logarithms(np.where(self._log & (x <= 0), self._problem.limits.lower, x))
        proposed, exact = self._sent
        inner = np.where(x == proposed, exact, inner)  # a round trip would not be exact
        if self._turns is not None:
            inner = self._turns.near(inner, self._inner.estimate)
        return inner

    @np.errstate(over="ignore")
    def _outward(self, inner: Vector) -> Vector:
        x, limits, log = inner.copy(), self._problem.limits, self._log
        x[log] = self._unit[log] * np.exp(inner[log])
        for end in (limits.lower, limits.upper):
            x = np.where(log & (inner == self._logarithms(end)), end, x)
        return limits.project(x)

    def _limit_dither(self, x: Vector) -> Vector:
        centre, limits = self.estimate, self._problem.limits
        offset = x - centre
        room = np.maximum(self._most - limits.resolution / 2, 0.0)
        offset = np.sign(offset) * np.maximum(np.minimum(abs(offset), room), self._least)
        blocked = (centre + offset < limits.lower) | (centre + offset > limits.upper)
        return np.where(self._log, centre + np.where(blocked, -offset, offset), x)
