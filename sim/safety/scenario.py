"""A random plant and config, and the edits that an operator makes to the config."""

import math
from dataclasses import dataclass, replace
from random import Random
from typing import Any

HEAT_TRIPS, COST_TRIP, BEAM_NEEDED = (80.0, 100.0), 500.0, 0.5


@dataclass(frozen=True)
class Axis:
    """One input."""

    name: str
    low: float
    high: float
    start: float
    safe: float | None
    max_step: float
    resolution: float | None
    wrap: bool
    readable: bool

    def distance(self, a: float, b: float) -> float:
        return abs(math.remainder(a - b, self.high - self.low) if self.wrap else a - b)

    @property
    def tolerance(self) -> float:
        return max(self.resolution or 0, min(0.01 * (self.high - self.low), self.max_step / 2))

    def off_grid(self, x: float) -> bool:
        return bool(self.resolution and abs(math.remainder(x, self.resolution)) > 1e-6)

    def clip(self, x: float) -> float:
        return min(max(x, self.low), self.high)

    def table(self) -> dict[str, Any]:
        keys = ("name", "start", "safe", "max_step", "resolution", "wrap")
        return _given(
            {key: getattr(self, key) for key in keys} | {"min": self.low, "max": self.high}
        )


@dataclass(frozen=True)
class Scenario:
    axes: tuple[Axis, ...]
    method: str
    seed: int
    heat_trip: float | None
    cost_trip: bool
    gate: bool
    period: float | None
    settle: float
    average: int
    timeout: float
    max_unusable: int
    max_silence: float | None
    watchdog: float | None
    on_exit: str
    # The rest describes the plant, and is not in the config.
    latency: float
    echoes: bool  # its readings come with `applied`
    noise: float  # the most by which a readback is off
    write_only: bool  # it can take a setpoint with no reading

    def tables(self) -> dict[str, Any]:
        loop = "period settle average timeout max_unusable max_silence watchdog on_exit".split()  # noqa: SIM905
        options = {} if self.method == "auto" else {"step_size": 0.02, "window": 8}
        return {
            "adapter": {"type": "python", "function": "unused.py:cost"},
            "inputs": [axis.table() for axis in self.axes],
            "outputs": [
                _given({"name": "heat", "trip": self.heat_trip}),
                _given({"name": "beam", "require": [BEAM_NEEDED, math.inf] if self.gate else None}),
            ],
            "objective": {"trip": COST_TRIP} if self.cost_trip else {},
            "method": {"name": self.method, "seed": self.seed, **options},
            "loop": _given({key: getattr(self, key) for key in loop}),
        }


def draw(rng: Random, fast: bool) -> Scenario:
    """A `fast` one starts with no period, settling or averaging, so its cycles cost little."""
    readback = rng.choice([0.0, 0.0, 1.0, 1.0, 0.5])
    axes = [_axis(rng, name, rng.random() < readback) for name in "abc"[: rng.randint(1, 3)]]
    at_once: dict[str, Any] = {"period": None, "settle": 0.0, "average": 1}
    return Scenario(
        tuple(axes),
        "auto" if rng.random() < 0.1 else "l-reszo",
        rng.randrange(1000),
        rng.choice([None, *HEAT_TRIPS, HEAT_TRIPS[0]]),
        cost_trip=rng.random() < 0.3,
        gate=rng.random() < 0.4,
        **_timing(rng) | (at_once if fast else {}),
        max_unusable=rng.choice([3, 8, 20]),
        max_silence=rng.choice([None, None, 5.0]),
        watchdog=rng.choice([None, None, None, 0.6, 2.0]),
        on_exit=rng.choice(["estimate", "safe", "stay"]),
        latency=rng.choice([0.001, 0.001, 0.004, 0.001 if fast else 0.02]),
        echoes=rng.random() < 0.4,
        noise=rng.choice([0.0, 0.0, 0.0, 0.001]),
        write_only=rng.random() < 0.3,
    )


def edit(scenario: Scenario, rng: Random) -> Scenario:
    """One change. A new seed is the only one that `reload` must refuse."""
    axes, i = list(scenario.axes), rng.randrange(len(scenario.axes))
    axis, other = axes[i], _axis(rng, "", False)
    match rng.choice(["bounds", "bounds", "max_step", "grid", "safe", "trip", "timing", "seed"]):
        case "bounds" if not axis.wrap:
            kept = [axis.start, axis.start if axis.safe is None else axis.safe]
            low, high = min(kept) - rng.uniform(0.2, 3), max(kept) + rng.uniform(0.2, 3)
            axes[i] = replace(axis, low=round(low, 2), high=round(high, 2))
        case "max_step":
            axes[i] = replace(axis, max_step=other.max_step)
        case "grid":
            axes[i] = replace(axis, resolution=other.resolution)
        case "safe" if other.safe is not None and not scenario.watchdog:
            axes[i] = replace(axis, safe=axis.clip(other.safe))
        case "trip":
            return replace(scenario, heat_trip=rng.choice(HEAT_TRIPS), gate=rng.random() < 0.5)
        case "seed":
            return replace(scenario, seed=scenario.seed + 1)
        case _:
            return replace(scenario, **_timing(rng))
    return replace(scenario, axes=tuple(axes))


def _axis(rng: Random, name: str, readable: bool) -> Axis:
    return Axis(
        name,
        -3.0,
        3.0,
        start=round(rng.uniform(-3, 3), 1),
        safe=round(rng.uniform(-3, 3), 1) if name == "a" or rng.random() < 0.7 else None,
        max_step=rng.choice([0.1, 0.25, 0.5, 1.0]),
        resolution=rng.choice([None, None, None, 0.01, 0.1]),
        wrap=rng.random() < 0.2,
        readable=readable,
    )


def _timing(rng: Random) -> dict[str, Any]:
    period, settle = rng.choice(
        [(None, 0.0)] * 8 + [(0.03, 0.0), (None, 0.02), (0.3, 0.0), (0.5, 0.25)]
    )
    return {
        "period": period,
        "settle": settle,
        "average": rng.choice([1, 1, 1, 3]),
        "timeout": rng.choice([0.1, 0.3, 1.0, 4.0]),
    }


def _given(table: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in table.items() if value is not None}
