"""The measured outputs that a Seeker uses: those with limits, and those with targets."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from reszo_online import arguments
from reszo_online.errors import suggest
from reszo_online.methods.base import Problem
from reszo_online.snapshot import Stateful

Reading = tuple[float, list[float]]  # the cost to minimise and the outputs, as a method takes them


class Outputs(Stateful):
    """Turns what the plant reports by name into what a method learns from."""

    def __init__(self, constraints: Any, targets: Any, sign: float) -> None:
        self.constrained, self._min, self._max = arguments.output_limits(constraints)
        self.targeted, self._wanted, self._scales = arguments.output_targets(targets)
        self.sign = sign
        # The last known values stand in for missing ones in the cost, which would else fall.
        self._known, self._plain = self._wanted.copy(), 0.0
        self._unnamed = list(self.targeted)

    def posed(self, problem: Problem) -> Problem:
        return replace(
            problem,
            output_min=self._min,
            output_max=self._max,
            targets=self._wanted,
            target_scales=self._scales,
            output_names=(*self.constrained, *self.targeted),
        )

    def follow(self, before: "Outputs") -> None:
        """Take over what was last known of the outputs."""
        known = dict(zip(before.targeted, before._known, strict=True))
        self._known[:] = [known.get(*pair) for pair in zip(self.targeted, self._known, strict=True)]
        self._plain = before._plain
        self._unnamed = [n for n in self.targeted if n in before._unnamed or n not in known]

    def check_names(self, outputs: Mapping[str, Any]) -> None:
        """A targeted output may be left out once it has been named: before, it may be misspelt."""
        for name in self._unnamed:
            if name not in outputs:
                spare = [str(other) for other in outputs if other not in self.targeted]
                raise ValueError(
                    f"'{name}' has a target; pass its value in tell(outputs=...), or None if it "
                    f"is missing. {suggest(name, spare) if spare else ''}".rstrip()
                )
        self._unnamed = []

    def total(self, cost: float, outputs: Mapping[str, Any]) -> float:
        """The cost with the targets' terms, which count against the goal. NaN if one is missing."""
        return cost + self.sign * self._misses(self._measured(outputs)) if self.targeted else cost

    def read(self, cost: float | None, outputs: Mapping[str, Any]) -> Reading | None:
        """None if the reading is of no use."""
        if cost is not None and not math.isfinite(cost):
            return None
        for name in self.constrained:
            if name not in outputs:
                raise ValueError(f"'{name}' is constrained; pass its value in tell(outputs=...)")
        values = [_number(name, outputs[name]) for name in self.constrained]
        if not all(map(math.isfinite, values)):
            return None
        plain = self._plain if cost is None else self.sign * cost
        if not self.targeted:
            return plain, values
        measured = self._measured(outputs)
        missing = np.isnan(measured)
        known = np.where(missing, self._known, measured)
        total = plain + self._misses(known)
        if missing.all() or not math.isfinite(total):
            return None
        self._known, self._plain = known, plain
        return total, [*values, *measured.tolist(), math.nan if cost is None and plain else plain]

    def _measured(self, outputs: Mapping[str, Any]) -> arguments.Vector:
        values = np.array([_number(name, outputs.get(name)) for name in self.targeted])
        return np.where(np.isfinite(values), values, np.nan)

    @np.errstate(over="ignore")
    def _misses(self, values: arguments.Vector) -> float:
        misses = (values - self._wanted) / self._scales
        return float(misses @ misses)


def _number(name: str, value: Any) -> float:
    """With one input, arithmetic on the setpoint gives an array of one value."""
    try:
        value = value.item() if isinstance(value, np.ndarray) else value
        return math.nan if value is None else float(value)
    except (TypeError, ValueError):
        raise TypeError(f"output '{name}' must be one number or None, not {value!r}") from None
