"""What a method is given, and what it must do."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from reszo_online.arguments import Vector
from reszo_online.limits import Limits
from reszo_online.snapshot import Stateful

Phase = Literal["starting", "converging", "tracking", "no signal", "sleeping"]


@dataclass(frozen=True)
class Diagnostics:
    """What the method has learnt. The paper's methods learn no noise level and no phase."""

    dither: Vector  # root-mean-square perturbation of each input, in its own unit
    noise: float | None = None  # standard deviation of a reading, in the cost's unit
    phase: Phase | None = None
    response_time: float | None = None  # in cycles; 0 for a plant that answers at once
    uncertainty: Vector | None = None  # per input: the standard deviation of the optimum's place
    curvature: Vector | None = None  # per input: the size of the cost's second derivative
    converged: bool = False  # further readings are unlikely to gain anything
    ineffective: tuple[int, ...] = ()  # the inputs that have no measurable effect
    note: str = ""  # what the method wants the operator to know, as one sentence


class Forecast(NamedTuple):
    cost: float
    deviation: float  # of a reading from that cost, with the noise


@dataclass(frozen=True)
class Problem(Stateful):
    """Everything that is known before the first reading, in the user's units."""

    start: Vector
    limits: Limits
    rng: np.random.Generator
    output_min: Vector  # one entry per constrained output; infinite where that end is open
    output_max: Vector
    dynamics: bool = True  # False if the plant is known to answer at once
    sleep: bool = False  # stop the dither once converged
    targets: Vector = field(default_factory=lambda: np.zeros(0))  # one entry per targeted output
    target_scales: Vector = field(default_factory=lambda: np.zeros(0))
    output_names: tuple[str, ...] = ()  # the constrained outputs', then the targeted ones'
    log: NDArray[np.bool_] | None = None

    @property
    def logarithmic(self) -> NDArray[np.bool_]:
        """The inputs that are searched on a logarithmic scale."""
        return np.zeros(self.start.size, bool) if self.log is None else self.log


class Method(Stateful, ABC):
    """Minimises a cost, one reading a cycle.

    A method is built as `cls(problem, **options)`, and its keyword-only arguments are its options.
    """

    @property
    @abstractmethod
    def estimate(self) -> Vector:
        """The unperturbed iterate, within the bounds."""

    @property
    def identifying(self) -> bool:
        """Whether an experiment is under way that an interruption would spoil. It soon ends."""
        return False

    @property
    def testing(self) -> bool:
        """Whether a step test is under way, which an interruption would start again."""
        return False

    @abstractmethod
    def propose(self) -> Vector:
        """The next point to try. The caller applies the limits to it."""

    @abstractmethod
    def update(self, x: Vector, cost: float, outputs: list[float]) -> None:
        """Learn from a finite reading at `x`, which may differ from the point proposed.

        `outputs` holds the constrained outputs. With targets, `cost` includes their terms, and
        `outputs` goes on with the targeted ones (NaN where missing) and ends with the plain cost.
        """

    def skip(self) -> None:
        """The point proposed gave no reading."""

    def wait(self, cycles: int) -> None:
        """So many cycles passed with no reading for the method, while the plant ran as usual."""

    def forecast(self, x: Vector) -> Forecast | None:
        """The next reading, were it taken at `x`. None if the method cannot tell."""
        return None

    def resume(self, x: Vector) -> None:
        """The plant was steered from outside for a time, and now rests at `x`."""

    def move_to(self, x: Vector) -> None:
        """Put the estimate at `x`, and keep what has been learnt."""

    def restart(self, x: Vector, misled: bool = False) -> None:
        """Forget what was learnt of the cost, and start afresh at `x`, where the plant rests."""
        self.move_to(x)
        self.resume(x)

    def refine(self, x: Vector) -> None:
        """As `restart`, where `x` is near the optimum of a steady plant, and readings are dear."""
        self.restart(x)

    def reconfigure(self, problem: Problem) -> None:
        """Take new limits, and keep what has been learnt. Equal bounds freeze an input."""

    @abstractmethod
    def diagnostics(self) -> Diagnostics: ...
