"""The paper's baselines: single-point, residual-feedback and two-point zeroth-order descent."""

from typing import Any

import numpy as np

from reszo_online.arguments import Vector
from reszo_online.methods.base import Problem
from reszo_online.methods.descent import RADIUS, Descent, option


class Szo(Descent):
    """x ← x − η (d/δ) f(x + δu) u"""

    def __init__(
        self,
        problem: Problem,
        *,
        step_size: float | None = None,
        radius: float | None = None,
        scale: Any = None,
    ) -> None:
        super().__init__(problem, option("radius", radius, RADIUS), scale)
        self._step_size = option("step_size", step_size, 0.001 / problem.start.size**2)

    @np.errstate(all="ignore")
    def update(self, x: Vector, cost: float, outputs: list[float]) -> None:
        self._descend(self._step_size * cost * self._probe(x), x)


class Rszo(Descent):
    """x ← x − η (d/δ) (f(x + δu) − the reading before) u"""

    def __init__(
        self,
        problem: Problem,
        *,
        step_size: float | None = None,
        radius: float | None = None,
        scale: Any = None,
    ) -> None:
        super().__init__(problem, option("radius", radius, RADIUS), scale)
        self._step_size = option("step_size", step_size, 0.01 / problem.start.size)
        self._previous: float | None = None

    @np.errstate(all="ignore")
    def update(self, x: Vector, cost: float, outputs: list[float]) -> None:
        self._descend(self._residual_step(x, cost), x)

    def resume(self, x: Vector) -> None:
        self._previous = None  # the plant may have changed since that reading

    def _residual_step(self, x: Vector, cost: float) -> Vector:
        residual = 0.0 if self._previous is None else cost - self._previous
        self._previous = cost
        return self._step_size * residual * self._probe(x)


class Tzo(Descent):
    """x ← x − η (d/2δ) (f(x + δu) − f(x − δu)) u, over two cycles."""

    single_point = False

    def __init__(
        self,
        problem: Problem,
        *,
        step_size: float | None = None,
        radius: float | None = None,
        scale: Any = None,
    ) -> None:
        super().__init__(problem, option("radius", radius, RADIUS), scale)
        self._step_size = option("step_size", step_size, 0.1 / problem.start.size)
        self._first: tuple[float, Vector] | None = None  # the pair's first cost, and its probe

    def propose(self) -> Vector:
        return super().propose() if self._first is None else self._perturb(-self._direction)

    def skip(self) -> None:
        # Readings either side of a gap may differ by drift alone, so begin a new pair.
        self._first = None

    def resume(self, x: Vector) -> None:
        self._first = None

    @np.errstate(all="ignore")
    def update(self, x: Vector, cost: float, outputs: list[float]) -> None:
        if self._first is None:
            self._first = cost, self._probe(x)
            return
        (first_cost, first_probe), self._first = self._first, None
        probe = (first_probe - self._probe(x)) / 2
        self._descend(self._step_size * (first_cost - cost) / 2 * probe, x)
