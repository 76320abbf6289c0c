"""From a config to its Seeker."""

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from fractions import Fraction
from typing import Any

import numpy as np

from reszo_online.arguments import Vector
from reszo_online.config.errors import ConfigError
from reszo_online.config.load import Config
from reszo_online.config.tables import Input
from reszo_online.errors import OptionError
from reszo_online.managed import ManagedSeeker
from reszo_online.methods.auto.memory import memory
from reszo_online.seeker import make_limits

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
    "targets": "[[outputs]] target",
    "log": "[[inputs]] log",
    "wrap": "[[inputs]] wrap",
    "sleep": "[loop] sleep",
}
# Those that can change under a Seeker, with nothing lost of what it has learnt.
LIVE = frozenset({"bounds", "max_step", "resolution", "constraints", "targets", "sleep", "frozen"})

MEMORY_LIMIT, OWN_MEMORY = 2e9, 0.15e9  # bytes: for the process, and for Python and the libraries
CHECKPOINT_COPIES = 3  # of the method's state, while it is stored or loaded

Frozen = Mapping[str, float]  # the inputs that the operator holds, and their values


class Recipe:
    """Makes the config's Seeker, from any start. Raises ConfigError if there can be none."""

    def __init__(self, config: Config, link_grids: Sequence[float | None]) -> None:
        self._config = config
        inputs, outputs = config.inputs, config.outputs
        self.names = [table.name for table in inputs]
        # NaN where the config gives none.
        self.start = np.array([table.start for table in inputs], dtype=float)
        self.safe = np.array([table.safe for table in inputs], dtype=float)
        grids = [self._grid(*pair) for pair in zip(inputs, link_grids, strict=True)]
        self.tolerance = np.array([*map(_tolerance, inputs, grids)])
        optional = {
            "targets": {
                t.name: [t.target, t.scale or 1.0] for t in outputs if t.target is not None
            },
            "log": any(table.log for table in inputs) and [table.log for table in inputs],
            "wrap": any(table.wrap for table in inputs) and [table.wrap for table in inputs],
            "sleep": config.loop.sleep,
        }
        # Plain data, so that the journal can tell whether they have changed.
        self.arguments: dict[str, Any] = {
            "bounds": [[table.min, table.max] for table in inputs],
            "method": config.method.name,
            "maximize": config.objective.goal == "maximize",
            "max_step": [table.max_step for table in inputs],
            "seed": config.method.seed,
            "resolution": grids,
            "constraints": {
                table.name: [table.min, table.max]
                for table in outputs
                if table.min is not None or table.max is not None
            },
            **{key: value for key, value in optional.items() if value},
            **self._options(),
        }
        self.has_targets = "targets" in self.arguments
        self._check_memory()
        anywhere = np.clip(np.nan_to_num(self.start), *np.array([t.bounds for t in inputs]).T)
        with self._blamed():
            given = [self.arguments[key] for key in ("bounds", "max_step", "resolution")]
            self.limits = make_limits(anywhere, *given, wrap=self.arguments.get("wrap"))
        self.make(anywhere, {})

    def make(self, start: Vector, frozen: Frozen) -> ManagedSeeker:
        with self._blamed():
            seeker = ManagedSeeker(self.limits.project(start), **self.arguments)
        if frozen:
            self.configure(seeker, frozen)
        return seeker

    def configure(self, seeker: ManagedSeeker, frozen: Frozen) -> None:
        """Give the live settings to a Seeker that another recipe may have made."""
        held = {self.names.index(name): value for name, value in frozen.items()}
        arguments = self.arguments
        with self._blamed():
            seeker.reconfigure(
                self.limits.frozen(held),
                arguments["constraints"],
                arguments.get("targets", {}),
                self._config.loop.sleep,
            )

    def fingerprint(self, frozen: Frozen) -> str:
        return json.dumps(self.arguments | ({"frozen": frozen} if frozen else {}), default=str)

    def can_take_over(self, before: Mapping[str, Any]) -> bool:
        """Whether a Seeker with that fingerprint differs in live settings alone."""
        now = json.loads(self.fingerprint({}))
        return all(now.get(key) == before.get(key) for key in (now.keys() | before.keys()) - LIVE)

    def within_bounds(self, frozen: Frozen) -> dict[str, float]:
        bounds = {table.name: table.bounds for table in self._config.inputs}
        return {name: min(max(x, bounds[name][0]), bounds[name][1]) for name, x in frozen.items()}

    def _check_memory(self) -> None:
        sizes = [len(self.arguments.get(key, ())) for key in ("bounds", "targets", "constraints")]
        state, peak = memory(*sizes)
        needed = OWN_MEMORY + peak + CHECKPOINT_COPIES * state
        if self._config.method.name == "auto" and needed > MEMORY_LIMIT:
            raise self._error(
                "[[inputs]] and [[outputs]]",
                "{} inputs with {} targets and {} constraints".format(*sizes)
                + f" need {needed / 1e9:.2f} GB of memory, and the limit is {MEMORY_LIMIT / 1e9:g} "
                "GB. Use fewer of them. An output that has only a trip level takes no memory.",
            )

    @contextmanager
    def _blamed(self) -> Iterator[None]:
        """Name the config's key in place of the Seeker's argument."""
        try:
            yield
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


def _tolerance(table: Input, grid: float | None) -> float:
    low, high = table.bounds
    span = high - low if math.isfinite(high - low) else table.scale or abs(table.start or 0) or 1.0
    default = min(0.01 * (span or abs(low) or 1.0), (table.max_step or math.inf) / 2)
    return table.tolerance or max(default, grid or 0.0)


def _exact(value: float) -> Fraction:
    """The decimal that the user wrote, not its nearest binary fraction."""
    return Fraction(f"{value:.15g}")
