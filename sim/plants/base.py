"""What every simulated plant has."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import ClassVar

import numpy as np

from adapters import Reading
from reszo_online.arguments import Vector


class Plant(ABC):
    """An ideal plant: its settled cost depends on the setpoint and the cycle alone."""

    maximize: ClassVar[bool] = False
    # Plants with no names have the inputs of one `count` table, and the same bounds on each.
    names: ClassVar[Sequence[str]] = ()
    unit: ClassVar[str] = ""  # of the inputs
    cost_unit: ClassVar[str] = ""
    outputs: ClassVar[Mapping[str, str]] = {}  # the unit of each that `read` reports

    def __init__(self, start: Vector, low: float = -math.inf, high: float = math.inf) -> None:
        self.start, self.size = start, start.size
        self.low, self.high = low, high
        self.bounded = math.isfinite(high - low)

    @property
    def bounds(self) -> list[tuple[float, float]] | None:
        """As `Seeker` takes them."""
        return [(self.low, self.high)] * self.size if self.bounded else None

    @abstractmethod
    def cost(self, x: Vector, cycle: int = 0) -> float: ...

    @abstractmethod
    def optimum(self, cycle: int = 0) -> Vector: ...

    def read(self, x: Vector, cycle: int = 0) -> Reading:
        """The cost, with whatever else the plant measures."""
        return Reading(self.cost(x, cycle))

    def run(self) -> Callable[[Vector, int], Reading]:
        """A new run from rest at the start: what to call, in place of `read`, once a cycle."""
        return self.read

    def best(self, cycle: int = 0) -> float:
        """The cost at the optimum."""
        return self.cost(self.optimum(cycle), cycle)

    def gap(self, x: Vector, cycle: int = 0) -> float:
        """How much worse than the optimum `x` is, whether the goal is a minimum or a maximum."""
        return abs(self.cost(x, cycle) - self.best(cycle))


def generator(seed: int, *stream: int) -> np.random.Generator:
    """Draws that have nothing in common with those of a `Seeker` that was given the same seed."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(0, *stream)))
