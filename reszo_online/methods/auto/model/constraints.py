"""Limits on measured outputs, kept by multipliers: the step then descends the Lagrangian."""

import math

import numpy as np

from reszo_online.arguments import Vector
from reszo_online.methods.auto.model import parameters as p
from reszo_online.methods.auto.model.curvature import Axes
from reszo_online.methods.auto.model.posterior import Posterior
from reszo_online.methods.auto.model.surrogate import Surrogate
from reszo_online.snapshot import Stateful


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

    def excesses(self, outputs: list[Surrogate], ahead: float) -> list[Posterior]:
        """How far each limit is overstepped."""
        excesses = []
        for output, sign, end in self._ends:
            surrogate = outputs[output]
            posterior = surrogate.posterior(ahead)
            excesses.append(
                posterior._replace(
                    value=sign * (posterior.value - (end - surrogate.offset) / surrogate.unit),
                    gradient=sign * posterior.gradient,
                    coefficients=sign * posterior.coefficients,
                )
            )
        return excesses

    def violation(self, excesses: list[Posterior]) -> float:
        """The distance to the farthest limit that is overstepped by clearly more than its noise."""
        distances = [
            excess.value
            / math.sqrt(excess.gradient @ excess.gradient + excess.slope_variances.sum())
            for excess in excesses
            if excess.value > p.OUTLIER * math.sqrt(excess.noise)
        ]
        return max(distances, default=0.0)

    def penalty(self, outputs: list[Surrogate]) -> float:
        """The outputs' part of the Lagrangian's value, up to a constant."""
        pairs = zip(self._ends, self._multipliers, strict=True)
        return float(sum(sign * weight * outputs[i].value for (i, sign, _), weight in pairs))

    def lagrangian(self, cost: Posterior, excesses: list[Posterior]) -> Posterior:
        for weight, excess in zip(self._multipliers.tolist(), excesses, strict=True):
            if weight:
                cost = cost.plus(weight, excess)
        return cost

    def solve_multipliers(
        self,
        cost: Posterior,
        excesses: list[Posterior],
        axes: Axes,
        stiffness: Vector,
        trust: float,
    ) -> None:
        """Choose the multipliers with which Newton's step meets the linearised limits.

        This is the dual of that quadratic programme. A doubtful slope holds its multiplier back.
        """
        normals = np.array([axes.slopes(excess.gradient) for excess in excesses])
        coupling = normals / stiffness @ normals.T
        pull = -normals / stiffness @ axes.slopes(cost.gradient)
        for j, excess in enumerate(excesses):
            slopes = excess.gradient**2
            inertia = (p.MULTIPLIER_DAMPING * slopes + excess.slope_variances).sum()
            inertia *= np.mean(1 / stiffness)
            coupling[j, j] += inertia
            within_reach = trust * math.sqrt(slopes.sum())
            pull[j] += min(excess.value, within_reach) + inertia * self._multipliers[j]
        weights = self._multipliers
        for _ in range(p.MULTIPLIER_SWEEPS if len(excesses) > 1 else 1):
            for j, row in enumerate(coupling):
                weights[j] = min(
                    max(weights[j] + (pull[j] - row @ weights) / row[j], 0), p.LARGEST_MULTIPLIER
                )

    def confine(self, offsets: Vector, excesses: list[Posterior], step: Vector) -> Vector:
        """Turn probes along a near limit, so that they cross it by little more than its noise."""
        for excess in excesses:
            normal = excess.gradient
            margin = abs(excess.value + normal @ step) + math.sqrt(excess.noise)
            across = offsets @ normal
            surplus = np.sign(across) * np.clip(
                abs(across) - margin, 0, (1 - p.PROBE_ACROSS_LIMIT) * abs(across)
            )
            doubt = excess.slope_variances.sum()
            offsets = offsets - np.outer(surplus, normal / (normal @ normal + doubt))
        return offsets
