"""Limits on measured outputs, kept by multipliers: the step then descends the Lagrangian."""

import math

import numpy as np

from reszo_online.arguments import Vector
from reszo_online.methods.auto.model.belief import Belief
from reszo_online.methods.auto.model.curvature import Axes
from reszo_online.methods.auto.model.surrogate import Surrogate
from reszo_online.snapshot import Stateful

INERTIA = 0.1  # keeps a multiplier finite when no free input can move its output
SWEEPS = 20  # of coordinate ascent on the multipliers, when there are several
HEAVIEST = 1e6  # a limit that cannot be met ends as the only thing that counts
CROSSWISE = 0.15  # of a probe's reach across a limit is kept, or that slope would go unmeasured


class Constraints(Stateful):
    """Each finite end of an output's range is one limit: sign × (output − end) ≤ 0."""

    def __init__(self, lows: Vector, highs: Vector) -> None:
        self._ends = [
            (output, sign, float(end))
            for sign, ends in ((-1.0, lows), (1.0, highs))
            for output, end in enumerate(ends)
            if math.isfinite(end)
        ]
        self._multipliers = np.zeros(len(self._ends))

    def __bool__(self) -> bool:
        return bool(self._ends)

    def reset(self) -> None:
        self._multipliers = np.zeros(len(self._ends))

    def excesses(self, outputs: list[Surrogate], ahead: float) -> list[Belief]:
        """How far each limit is overstepped."""
        excesses = []
        for output, sign, end in self._ends:
            surrogate = outputs[output]
            belief = surrogate.belief(ahead)
            excesses.append(
                belief._replace(
                    value=sign * (belief.value - (end - surrogate.offset) / surrogate.unit),
                    gradient=sign * belief.gradient,
                    coefficients=sign * belief.coefficients,
                )
            )
        return excesses

    def penalty(self, outputs: list[Surrogate]) -> float:
        """The outputs' part of the Lagrangian's value, up to a constant."""
        pairs = zip(self._ends, self._multipliers, strict=True)
        return float(sum(sign * weight * outputs[i].value for (i, sign, _), weight in pairs))

    def lagrangian(self, cost: Belief, excesses: list[Belief]) -> Belief:
        for weight, excess in zip(self._multipliers.tolist(), excesses, strict=True):
            if weight:
                cost = cost.plus(weight, excess)
        return cost

    def balance(
        self, cost: Belief, excesses: list[Belief], axes: Axes, stiffness: Vector, trust: float
    ) -> None:
        """Choose the multipliers with which Newton's step meets the linearised limits.

        This is the dual of that quadratic programme. A doubtful slope holds its multiplier back.
        """
        normals = np.array([axes.slopes(excess.gradient) for excess in excesses])
        coupling = normals / stiffness @ normals.T
        pull = -normals / stiffness @ axes.slopes(cost.gradient)
        for j, excess in enumerate(excesses):
            slopes = excess.gradient**2
            inertia = (INERTIA * slopes + abs(excess.gradient_covariance.diagonal())).sum()
            inertia *= np.mean(1 / stiffness)
            coupling[j, j] += inertia
            within_reach = trust * math.sqrt(slopes.sum())
            pull[j] += min(excess.value, within_reach) + inertia * self._multipliers[j]
        weights = self._multipliers
        for _ in range(SWEEPS if len(excesses) > 1 else 1):
            for j, row in enumerate(coupling):
                weights[j] = min(max(weights[j] + (pull[j] - row @ weights) / row[j], 0), HEAVIEST)

    def confine(self, offsets: Vector, excesses: list[Belief], step: Vector) -> Vector:
        """Turn probes along a near limit, so that they cross it by little more than its noise."""
        for excess in excesses:
            normal = excess.gradient
            margin = abs(excess.value + normal @ step) + math.sqrt(excess.noise)
            across = offsets @ normal
            surplus = np.sign(across) * np.clip(
                abs(across) - margin, 0, (1 - CROSSWISE) * abs(across)
            )
            doubt = abs(excess.gradient_covariance.trace())
            offsets = offsets - np.outer(surplus, normal / (normal @ normal + doubt))
        return offsets
