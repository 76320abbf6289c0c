"""The model stage: a fast start where there are few inputs, and then the filter."""

from typing import Any

import numpy as np

from reszo_online.arguments import Vector
from reszo_online.methods.auto.model import parameters as p
from reszo_online.methods.auto.model.block_descent import BlockDescent
from reszo_online.methods.auto.model.fast_start import FastStart
from reszo_online.methods.auto.model.regression import Regression
from reszo_online.methods.auto.model.start import Start
from reszo_online.methods.auto.stage import Stage
from reszo_online.methods.base import Problem
from reszo_online.methods.blas import one_thread


class Model(Stage):
    def __init__(
        self, problem: Problem, *, scale: Any = None, min_dither: Any = None, max_dither: Any = None
    ) -> None:
        self._problem = problem
        self._filter = Regression(
            problem, scale=scale, min_dither=min_dither, max_dither=max_dither
        )
        self._warped = False  # whether the cost has been seen to span decades
        super().__init__(self._filter)
        if problem.start.size <= p.START_UP_TO:
            self._inner = FastStart(problem, self._filter.scaling, problem.start)
        elif not (problem.output_min.size or self._filter.scaling.shaped):
            self._inner = BlockDescent(problem, self._filter.scaling, problem.start)

    def update(self, x: Vector, cost: float, outputs: list[float]) -> None:
        self._inner.update(x, cost, outputs)
        if self._warped and self._inner is self._filter and self._filter.jumped:
            # The filter knows the cost only near the optimum, where it is nearly unwarped.
            self._inner = FastStart(self._problem, self._filter.scaling, self.estimate)
            self._inner.resume(x)
        self._hand_over(when_due=True)

    def skip(self) -> None:
        self._inner.skip()
        self._hand_over(when_due=True)

    def restart(self, x: Vector, misled: bool = False) -> None:
        """A plant that called for a restart gets the filter's gentler start, if that can serve."""
        if isinstance(self._inner, Start):
            self._warped |= self._inner.warped
        self._filter.restart(x, misled)
        self._inner = self._filter
        if self._warped:
            self._inner = FastStart(self._problem, self._filter.scaling, self._filter.estimate)

    def refine(self, x: Vector) -> None:
        self.restart(x)
        if x.size <= p.START_UP_TO:
            self._inner = FastStart(self._problem, self._filter.scaling, self._filter.estimate)

    def reconfigure(self, problem: Problem) -> None:
        if problem.output_min.size != self._problem.output_min.size:
            self._hand_over(when_due=False)
        self._problem = problem
        self._filter.reconfigure(problem)
        if self._inner is not self._filter:
            self._inner.reconfigure(problem)
            self._hand_over(when_due=True)

    def _hand_over(self, *, when_due: bool) -> None:
        start = self._inner
        if not isinstance(start, Start) or (when_due and not start.over):
            return
        self._inner, self._warped = self._filter, self._warped or start.warped
        with one_thread, np.errstate(all="ignore"):
            legacy = start.legacy()
        self._filter.take_over(start.estimate, start.position, start.cycle, legacy)
