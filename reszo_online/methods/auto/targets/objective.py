"""The cost and the limits, as functions of the outputs."""

import numpy as np
from numpy.typing import NDArray

from reszo_online.arguments import Vector
from reszo_online.methods.base import Problem
from reszo_online.snapshot import Stateful


class Objective(Stateful):
    """Outputs come as the constrained ones, the targeted ones, and last the plain cost."""

    def __init__(self, problem: Problem) -> None:
        constrained = np.zeros(problem.output_min.size)
        self.names = problem.output_names
        self.wanted = np.r_[constrained, problem.targets, 0.0]
        self.weights = np.r_[constrained, problem.target_scales**-2.0, 0.0]
        # Each finite end of a range is one limit: sign × (output − end) ≤ 0.
        ends = np.r_[problem.output_min, problem.output_max]
        finite = np.flatnonzero(np.isfinite(ends))
        self.limited = finite % max(constrained.size, 1)
        self.signs = np.where(finite < constrained.size, -1.0, 1.0)
        self._ends = ends[finite]

    def columns_in(self, other: "Objective") -> NDArray[np.intp]:
        """Where each output is among another objective's, or −1."""
        columns = {name: column for column, name in enumerate(other.names)}
        return np.array([*(columns.get(name, -1) for name in self.names), len(other.names)])

    def cost(self, outputs: Vector) -> float:
        return float(self.weights @ (outputs - self.wanted) ** 2 + outputs[-1])

    def excesses(self, outputs: Vector) -> Vector:
        return np.asarray(self.signs * (outputs[self.limited] - self._ends))

    def merit(self, outputs: Vector, multipliers: Vector) -> float:
        """The Lagrangian."""
        return self.cost(outputs) + float(multipliers @ self.excesses(outputs))

    def derivatives(self, outputs: Vector, multipliers: Vector | None = None) -> Vector:
        """Of the cost by each output, or of the Lagrangian."""
        derivatives: Vector = 2 * self.weights * (outputs - self.wanted)
        derivatives[-1] = 1.0
        if multipliers is not None:
            np.add.at(derivatives, self.limited, self.signs * multipliers)
        return derivatives

    def variance(
        self, outputs: Vector, variances: Vector, multipliers: Vector | None = None
    ) -> float:
        """Of the cost or the Lagrangian, when the outputs have these variances."""
        linear = self.derivatives(outputs, multipliers) ** 2 @ variances
        return float(linear + 2 * ((self.weights * variances) ** 2).sum())
