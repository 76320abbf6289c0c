"""The cost and the limits, as functions of what is measured."""

import math
from typing import NamedTuple

import numpy as np

from reszo_online.arguments import Vector
from reszo_online.methods.base import Problem
from reszo_online.methods.unified.arrays import Array
from reszo_online.methods.unified.posterior import Posterior, Quadratic
from reszo_online.snapshot import Stateful


class Limits(NamedTuple):
    """Each finite end of an output's range, as sign × (output − end) ≤ 0."""

    excesses: Vector
    normals: Array
    blurs: Vector  # the standard deviation of a reading


class Objective(Stateful):
    """One estimator has the targeted outputs and last the plain cost. Another has the limited
    outputs, which often answer more slowly.
    """

    def __init__(self, problem: Problem, before: "Objective | None" = None) -> None:
        """An output that `before` had keeps its column, so that nothing learnt of it is lost."""
        count = problem.output_min.size
        self._names = list(problem.output_names[count:]), list(problem.output_names[:count])
        self.columns = [list(names) for names in self._names]
        for i, known in enumerate(before.columns if before else ()):
            if self._names[i] and set(self._names[i]) <= set(known):
                self.columns[i] = known
        self._places = [[self.columns[i].index(n) for n in self._names[i]] for i in range(2)]
        self._wanted, self._weights = np.zeros((2, len(self.columns[0]) + 1))
        self._wanted[self._places[0]] = problem.targets
        self._weights[self._places[0]] = problem.target_scales**-2.0
        ends = np.r_[problem.output_min, problem.output_max]
        finite = np.flatnonzero(np.isfinite(ends))
        self._limited = np.array(self._places[1] * 2, int)[finite]
        self._signs, self._ends = np.where(finite < count, -1.0, 1.0), ends[finite]

    @property
    def targeted(self) -> bool:
        return bool(self.columns[0])

    @property
    def widths(self) -> list[int]:
        """The number of outputs of each estimator."""
        return [self._weights.size, len(self.columns[1])][: 1 + bool(self.columns[1])]

    def split(self, cost: float, outputs: list[float]) -> list[list[float]]:
        """A reading as `Method.update` gives it, for each estimator."""
        if not outputs:
            return [[cost]]
        count, rows = len(self._places[1]), [[math.nan] * width for width in self.widths]
        rows[0][-1] = outputs[-1] if self.targeted else cost
        for row, places, values in zip(
            rows, self._places, (outputs[count:], outputs), strict=False
        ):
            for place, value in zip(places, values, strict=False):
                row[place] = value
        return rows

    def feasible(self, values: list[list[float]]) -> bool:
        """Whether a reading, as `split` gives it, keeps the limits."""
        if len(values) == 1:
            return True
        return bool((self._signs * (np.take(values[1], self._limited) - self._ends) <= 0).all())

    def cost(self, posterior: Posterior) -> tuple[Quadratic, float]:
        """The cost's model, and the variance of its reading."""
        if not self.targeted:
            return posterior.combine(np.ones(1)), float(posterior.noise[0])
        weights = self._weights * posterior.known
        pulls = 2 * weights * (posterior.levels - self._wanted)
        pulls[-1] = 1.0
        model, J, noise = posterior.combine(pulls), posterior.jacobian, posterior.noise
        # The expected cost: Gauss-Newton, with the Jacobian's doubt and the outputs' own curvature.
        bends, axes = np.linalg.eigh(model.hessian)
        hessian = axes * np.maximum(bends, 0) @ axes.T + J.T * (2 * weights) @ J
        hessian += posterior.slope_covariance(2 * weights)
        slopes = model.gradient_covariance
        slopes = slopes + J.T * (4 * weights**2 * posterior.level_variances) @ J
        variance = pulls**2 @ noise + 2 * ((weights * noise) ** 2).sum()
        return model._replace(hessian=hessian, gradient_covariance=slopes), float(variance)

    def limits(self, posterior: Posterior) -> Limits:
        return Limits(
            self._signs * (posterior.levels[self._limited] - self._ends),
            self._signs[:, None] * posterior.jacobian[self._limited],
            np.sqrt(posterior.noise[self._limited]),
        )

    def penalty(self, posterior: Posterior, multipliers: Vector) -> Quadratic:
        """The limits' part of the Lagrangian."""
        pulls = np.bincount(self._limited, self._signs * multipliers, len(self.columns[1]))
        return posterior.combine(np.asarray(pulls, float))
