"""What a method is given, and what it must do."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from reszo_online.arguments import Vector
from reszo_online.limits import Limits
from reszo_online.snapshot import Stateful

Phase = Literal["starting", "converging", "tracking", "no signal"]


@dataclass(frozen=True)
class Diagnostics:
    """What the method has learnt. The paper's methods learn no noise level and no phase."""

    dither: Vector  # root-mean-square perturbation of each input, in its own unit
    noise: float | None = None  # standard deviation of a reading, in the cost's unit
    phase: Phase | None = None


@dataclass(frozen=True)
class Problem:
    """Everything that is known before the first reading, in the user's units."""

    start: Vector
    limits: Limits
    rng: np.random.Generator
    output_min: Vector  # one entry per constrained output; infinite where that end is open
    output_max: Vector


class Method(Stateful, ABC):
    """Minimises a cost, one reading a cycle.

    A method is built as `cls(problem, **options)`, and its keyword-only arguments are its options.
    """

    handles_constraints: ClassVar[bool] = False

    @property
    @abstractmethod
    def estimate(self) -> Vector:
        """The unperturbed iterate, within the bounds."""

    @abstractmethod
    def propose(self) -> Vector:
        """The next point to try. The caller applies the limits to it."""

    @abstractmethod
    def update(self, x: Vector, cost: float, outputs: list[float]) -> None:
        """Learn from a finite reading at `x`, which may differ from the point proposed."""

    def skip(self) -> None:
        """The point proposed gave no reading."""

    @abstractmethod
    def diagnostics(self) -> Diagnostics: ...
