"""The Seeker as a gest-api generator, which Xopt can drive. It needs the extra `gest`."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from reszo_online.arguments import Range, Vector
from reszo_online.managed import ManagedSeeker

try:
    from gest_api import Generator
    from gest_api import vocs as standard
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        "ReszoGenerator needs gest-api. Install it: pip install gest-api", name=error.name
    ) from error

__all__ = ["ReszoGenerator"]


class ReszoGenerator(Generator):  # type: ignore[misc]
    """Suggests one point at a time, for continuous variables and one objective.

    Args:
        vocs: The problem. Its constraints become limits on measured outputs.
        x0: The start, by variable name. A variable that is not in it starts at the last point
            ingested before the first suggestion, else at its `default_value`, else mid-range.
        options: The Seeker's, such as `seed`, `max_step` or `method`.
    """

    def __init__(self, vocs: Any, x0: Mapping[str, float] | None = None, **options: Any) -> None:
        super().__init__(vocs)
        self.vocs = vocs
        self._x0, self._options = dict(x0 or {}), {"dynamics": False, **options}
        if unknown := sorted(set(self._x0) - set(vocs.variables)):
            raise ValueError(f"x0 names no variable of the VOCS: {', '.join(unknown)}")
        self._suggested: Vector | None = None
        self._started = False
        self._seeker = self._build([_default(variable) for variable in vocs.variables.values()])

    @property
    def estimate(self) -> dict[str, float]:
        """The best guess at the optimum, with no perturbation."""
        return self._named(self._seeker.estimate)

    def suggest(self, num_points: int | None = None) -> list[dict[str, Any]]:
        """The next point: the same one until a result is ingested."""
        if num_points == 0:
            return []
        if num_points not in (None, 1):
            raise ValueError(
                f"cannot suggest {num_points} points, as each depends on the result before it. "
                "Ask for one at a time (in Xopt, max_workers=1)."
            )
        self._suggested, self._started = self._seeker.ask(), True
        constants = {name: constant.value for name, constant in self.vocs.constants.items()}
        return [self._named(self._suggested) | constants]

    def ingest(self, results: list[dict[str, Any]]) -> None:
        """Learn from the result nearest to the suggestion, at the variables' values that it gives.

        Any other result only shows where the plant now is. Unknown keys are ignored.
        """
        if not results:
            return
        points = np.array([[_number(r, name) for name in self.vocs.variables] for r in results])
        lower, upper = np.array(self.vocs.bounds).T
        answer = None
        if self._suggested is not None:
            answer = int(abs(points - self._suggested).max(axis=1).argmin())
            self._tell(results[answer], points[answer])
            self._suggested = None
        if answer != len(points) - 1 and np.isfinite(points[-1]).all():
            if self._started:
                self._seeker.arrived(points[-1])
            else:
                self._seeker = self._build(np.clip(points[-1], lower, upper).tolist())

    def _tell(self, result: Mapping[str, Any], point: Vector) -> None:
        if result.get("xopt_error"):  # the evaluation raised, so there are no outputs
            self._seeker.skip()
            return
        outputs = {name: _number(result, name) for name in self.vocs.constraints}
        cost = _number(result, self.vocs.objective_names[0])
        self._seeker.tell(cost, applied=point, outputs=outputs)

    def _validate_vocs(self, vocs: Any) -> None:
        goals = (standard.MinimizeObjective, standard.MaximizeObjective)
        if [isinstance(goal, goals) for goal in vocs.objectives.values()] != [True]:
            raise ValueError("ReszoGenerator needs exactly one objective, MINIMIZE or MAXIMIZE")
        contextual = getattr(standard, "ContextualVariable", ())  # new in gest-api 0.2
        for name, variable in vocs.variables.items():
            continuous = isinstance(variable, standard.ContinuousVariable)
            if not continuous or isinstance(variable, contextual):
                raise ValueError(f"variable '{name}' must be continuous: give it [min, max]")

    def _build(self, start: list[float]) -> ManagedSeeker:
        vocs = self.vocs
        (goal,) = vocs.objectives.values()
        return ManagedSeeker(
            [self._x0.get(name, value) for name, value in zip(vocs.variables, start, strict=True)],
            vocs.bounds,
            maximize=isinstance(goal, standard.MaximizeObjective),
            constraints={name: _limits(limit) for name, limit in vocs.constraints.items()},
            **self._options,
        )

    def _named(self, x: Vector) -> dict[str, float]:
        return dict(zip(self.vocs.variables, x.tolist(), strict=True))


def _default(variable: Any) -> float:
    if variable.default_value is not None:
        return float(variable.default_value)
    low, high = variable.domain
    return float((low + high) / 2 if math.isfinite(high - low) else np.clip(0, low, high))


def _limits(constraint: Any) -> Range:
    if isinstance(constraint, standard.LessThanConstraint):
        return None, constraint.value
    if isinstance(constraint, standard.GreaterThanConstraint):
        return constraint.value, None
    low, high = constraint.range
    return low, high


def _number(result: Mapping[str, Any], name: str) -> float:
    if name not in result:
        raise ValueError(f"a result lacks '{name}'; it has: {', '.join(map(str, result))}")
    return math.nan if result[name] is None else float(np.asarray(result[name]).item())
