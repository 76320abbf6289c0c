"""From a config to its Seeker."""

import json
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from reszo_online.arguments import Vector
from reszo_online.config.errors import ConfigError
from reszo_online.config.load import Config
from reszo_online.config.tables import Input
from reszo_online.errors import OptionError
from reszo_online.managed import ManagedSeeker

PER_INPUT_OPTIONS = ("scale", "min_dither", "max_dither")
# The Seeker's arguments that come from other tables.
ELSEWHERE = {
    "x0": "[[inputs]] start",
    "bounds": "[[inputs]] min and max",
    "max_step": "[[inputs]] max_step",
    "resolution": "[[inputs]] resolution",
    "maximize": "[objective] goal",
    "method": "[method] name",
    "constraints": "[[outputs]] min and max",
}


class Recipe:
    """Makes the config's Seeker, from any start. Raises ConfigError if there can be none."""

    def __init__(self, config: Config, link_grids: Sequence[float | None]) -> None:
        self._config = config
        inputs = config.inputs
        self.start = np.array([table.start for table in inputs])
        self.lower, self.upper = np.array([table.bounds for table in inputs]).T
        # Plain data, so that the journal can tell whether they have changed.
        self.arguments: dict[str, Any] = {
            "bounds": [[table.min, table.max] for table in inputs],
            "method": config.method.name,
            "maximize": config.objective.goal == "maximize",
            "max_step": [table.max_step for table in inputs],
            "seed": config.method.seed,
            "resolution": [self._grid(*pair) for pair in zip(inputs, link_grids, strict=True)],
            "constraints": {
                table.name: [table.min, table.max]
                for table in config.outputs
                if table.min is not None or table.max is not None
            },
            **self._options(),
        }
        self.make(self.start)
        self.fingerprint = json.dumps(self.arguments, default=str)

    def make(self, start: Vector) -> ManagedSeeker:
        try:
            return ManagedSeeker(np.clip(start, self.lower, self.upper), **self.arguments)
        except OverflowError:
            raise self._error("[method]", "a number is too large. Lower it.") from None
        except OptionError as error:
            key, problem = error.option, error.problem
            if key in PER_INPUT_OPTIONS and any(getattr(t, key) for t in self._config.inputs):
                raise self._error(f"[[inputs]] {key}", problem) from None
            raise self._error(ELSEWHERE.get(key, f"[method] {key}"), problem) from None

    def _options(self) -> dict[str, Any]:
        options = dict(self._config.method.model_extra or {})
        for key in options.keys() & ELSEWHERE.keys():
            raise self._error(f"[method] {key}", f"does not belong here. Use {ELSEWHERE[key]}.")
        if "self" in options:  # Python would take it for the Seeker itself
            raise self._error("[method] self", "unknown key. Remove it.")
        for key in PER_INPUT_OPTIONS:
            values = [getattr(table, key) for table in self._config.inputs]
            if any(values):
                if key in options:
                    raise self._error(f"[method] {key}", "is also set in [[inputs]]. Keep one.")
                options[key] = [value or None for value in values]
        return options

    def _grid(self, table: Input, link: float | None) -> float | None:
        """One grid that suits both the input and the link's rounding."""
        where, own = f"[[inputs]] {table.name!r}", table.resolution
        if own and link and _exact(own) % _exact(link) and _exact(link) % _exact(own):
            raise self._error(
                f"{where} resolution",
                f"{own} is no multiple of the {link} that the adapter rounds to. "
                "Send more decimals, or change the resolution.",
            )
        grid = max(own or 0.0, link or 0.0)
        if not grid:
            return None
        source = "resolution" if grid == own else "the adapter's rounding"
        if table.max_step and table.max_step < grid:
            raise self._error(
                f"{where} max_step",
                f"is below {source} ({grid}), so the input could never move. Raise it.",
            )
        if table.min is not None and table.max is not None:
            highest = _exact(table.max) // _exact(grid) * _exact(grid)
            if highest < _exact(table.min):
                raise self._error(
                    where, f"no multiple of {source} ({grid}) lies in min..max. Widen them."
                )
            if table.min < table.max and highest - _exact(grid) < _exact(table.min):
                raise self._error(
                    where,
                    f"only one multiple of {source} ({grid}) lies in min..max, so the input could "
                    "never move. Make it finer, or set min = max to hold the input.",
                )
        return grid

    def _error(self, where: str, problem: str) -> ConfigError:
        return ConfigError(self._config.path, f"{where}: {problem}")


def _exact(value: float) -> Fraction:
    """The decimal that the user wrote, not its nearest binary fraction."""
    return Fraction(f"{value:.15g}")
