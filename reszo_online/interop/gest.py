"""The Seeker as a gest-api generator, which Xopt can drive. It needs the extra `gest`."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from reszo_online import arguments
from reszo_online.arguments import Vector
from reszo_online.managed import ManagedSeeker
from reszo_online.seeker import make_limits

try:
    from gest_api import Generator

    from reszo_online.interop.vocs import Vocs, number, read
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        "ReszoGenerator needs gest-api. Install it: pip install gest-api", name=error.name
    ) from error

__all__ = ["ReszoGenerator"]


class ReszoGenerator(Generator):  # type: ignore[misc]
    """Suggests one point at a time, for continuous variables and one objective.

    Args:
        vocs: The problem. Its constraints become limits on measured outputs. A later change
            takes effect at the next suggestion.
        x0: The start, by variable name. A variable that is not in it starts at the last point
            ingested before the first suggestion, else at its `default_value`, else mid-range.
        options: The Seeker's, such as `seed`, `max_step`, `targets` or `method`.
    """

    def __init__(self, vocs: Any, x0: Mapping[str, float] | None = None, **options: Any) -> None:
        self._x0, self._options = dict(x0 or {}), {"dynamics": False, **options}
        self._targeted = arguments.output_targets(options.get("targets"))[0]
        super().__init__(vocs)
        self.vocs = vocs
        if unknown := sorted(set(self._x0) - set(vocs.variables)):
            raise ValueError(f"x0 names no variable of the VOCS: {', '.join(unknown)}")
        self._suggested: Vector | None = None
        self._started = False
        self._last: dict[str, Any] = {}  # the last point that came before the first suggestion
        self._evaluated = False  # the plant is there now, whatever x0 says
        self._begin(read(vocs, bool(self._targeted)))

    @property
    def estimate(self) -> dict[str, Any]:
        """The best guess at the optimum, with no perturbation."""
        return self._vocs.named(self._seeker.estimate)

    def suggest(self, num_points: int | None = None) -> list[dict[str, Any]]:
        """The next point: the same one until a result is ingested."""
        if num_points == 0:
            return []
        if num_points not in (None, 1):
            raise ValueError(
                f"cannot suggest {num_points} points, as each depends on the result before it. "
                "Ask for one at a time (in Xopt, max_workers=1)."
            )
        self._follow(read(self.vocs, bool(self._targeted)))
        self._suggested, self._started = self._seeker.ask(), True
        if (self._seeker.limits.project(self._suggested) != self._suggested).any():
            warnings.warn(
                "the last point is further outside the domain than max_step, so this one is "
                "outside too. If your driver refuses it, narrow the domain in smaller steps.",
                stacklevel=2,
            )
        constants = {name: constant.value for name, constant in self.vocs.constants.items()}
        return [self._vocs.named(self._suggested) | constants]

    def ingest(self, results: list[dict[str, Any]]) -> None:
        """Learn from the result nearest to the suggestion, at the variables' values that it gives.

        Any other result only shows where the plant now is. Unknown keys are ignored.
        """
        self._take(results, evaluated=True)

    def generate(self, n_candidates: int) -> list[dict[str, Any]]:
        """Xopt's name for `suggest`, which `AsynchronousXopt` calls."""
        return self.suggest(n_candidates)

    def add_data(self, new_data: Any) -> None:
        """Ingest a pandas DataFrame, as `Xopt(data=...)` does. It may be old, so `x0` stands."""
        if new_data is not None:
            self._take(new_data.to_dict(orient="records"), evaluated=False)

    def _validate_vocs(self, vocs: Any) -> None:
        read(vocs, bool(self._targeted))

    def _take(self, results: list[dict[str, Any]], evaluated: bool) -> None:
        if not results:
            return
        if not self._started:
            self._follow(read(self.vocs, bool(self._targeted)))
        points = np.array([self._vocs.point(result) for result in results])
        placed = np.isfinite(points).all(axis=1)
        if self._suggested is not None:
            limits = self._seeker.limits
            spans = np.nan_to_num(limits.upper - limits.lower, posinf=0.0)
            gaps = abs(limits.difference(points, self._suggested)) / np.where(spans, spans, 1.0)
            nearest = points[np.where(placed, gaps.max(axis=1), np.inf).argmin()]
            same = (points == nearest).all(axis=1)
            self._tell([results[i] for i in np.flatnonzero(same)], nearest)
            self._suggested = None
            if same[-1]:
                return
        if placed.any() and self._started:
            self._seeker.arrived(points[placed][-1])
        elif placed.any():
            self._last, self._evaluated = self._vocs.named(points[placed][-1]), evaluated
            self._begin(self._vocs)

    def _tell(self, results: list[dict[str, Any]], point: Vector) -> None:
        """Xopt makes several results of an evaluation that returns lists. Their mean counts."""
        vocs = self._vocs
        # A failed evaluation has no outputs. A table puts NaN where a row has no such flag.
        results = [r for r in results if r.get("xopt_error") not in (True, 1)]
        if not results:
            self._seeker.skip()
            return
        names = [*vocs.constraints, *self._targeted, *filter(None, [vocs.objective])]
        means = {name: _mean([number(result, name) for result in results]) for name in names}
        cost = None if vocs.objective is None else means[vocs.objective]
        self._seeker.tell(cost, applied=point, outputs=means)

    def _begin(self, vocs: Vocs) -> None:
        defaults = {name: variable.default for name, variable in vocs.variables.items()}
        last = {
            name: np.clip(self._last[name], variable.low, variable.high)
            for name, variable in vocs.variables.items()
            if name in self._last
        }
        self._seeker = self._build(vocs, vocs.point(defaults | last | self._x0))
        self._vocs = vocs
        if self._evaluated:
            self._seeker.arrived(vocs.point(defaults | self._x0 | self._last))

    def _follow(self, vocs: Vocs) -> None:
        """Take a changed VOCS. What was learnt is kept, unless the objective is another."""
        before, seeker = self._vocs, self._seeker
        if vocs == before:
            return
        if not self._started:
            self._begin(vocs)
            return
        if _shapes(vocs) != _shapes(before):
            raise ValueError(
                "the variables' names or shapes have changed since the first suggestion. Undo "
                "that, or make a new ReszoGenerator with x0=generator.estimate."
            )
        vocs = replace(vocs, variables={name: vocs.variables[name] for name in before.variables})
        if self._suggested is not None:
            seeker.skip()
            self._suggested = None
        start = np.clip(seeker.estimate, vocs.each("low"), vocs.each("high"))
        if (vocs.objective, vocs.maximize) == (before.objective, before.maximize):
            options = self._options
            limits = make_limits(
                start,
                _bounds(vocs),
                options.get("max_step"),
                self._resolution(vocs),
                wrap=options.get("wrap"),
            )
            targets, sleep = options.get("targets", {}), options.get("sleep", False)
            seeker.reconfigure(limits, vocs.constraints, targets, sleep)
        else:
            self._seeker = self._build(vocs, start)
            self._seeker.position = seeker.position
        self._vocs = vocs

    def _build(self, vocs: Vocs, start: Vector) -> ManagedSeeker:
        options: dict[str, Any] = self._options | {"resolution": self._resolution(vocs)}
        return ManagedSeeker(
            start, _bounds(vocs), maximize=vocs.maximize, constraints=vocs.constraints, **options
        )

    def _resolution(self, vocs: Vocs) -> Vector:
        whole = np.array([cast is not float for cast in vocs.each("cast")])
        given = arguments.per_input("resolution", self._options.get("resolution"), whole.size, 0.0)
        return np.where(whole, np.maximum(np.ceil(given), 1.0), given)


def _bounds(vocs: Vocs) -> list[tuple[float, float]]:
    return list(zip(vocs.each("low"), vocs.each("high"), strict=True))


def _shapes(vocs: Vocs) -> dict[str, tuple[int, ...]]:
    return {name: variable.shape for name, variable in vocs.variables.items()}


def _mean(values: list[float]) -> float:
    finite = [value for value in values if np.isfinite(value)] or values[:1]
    return sum(finite) / len(finite)
