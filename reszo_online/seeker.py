"""`Seeker`: ask for a setpoint, tell its cost."""

import inspect
import math
from collections.abc import Iterable, Mapping, Sequence
from difflib import get_close_matches
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from reszo_online import arguments
from reszo_online.arguments import Range, Vector
from reszo_online.errors import DivergenceError, OptionError, suggest
from reszo_online.limits import Limits
from reszo_online.methods import METHODS
from reszo_online.methods.base import Diagnostics, Method, Problem
from reszo_online.methods.transforms import Transforms
from reszo_online.outputs import Outputs, Reading
from reszo_online.position import Position
from reszo_online.snapshot import Stateful
from reszo_online.turns import Turns

PerInput = float | Sequence[float | None] | Vector | None
Flags = bool | Sequence[bool] | None

# Times the problem's size. A float barely resolves the start from here, and steps soon stall.
RUNAWAY = 1e12
OVERFLOWS = 100  # infinite costs in a row that show an unbounded run to be lost


class Seeker(Stateful):
    """Seeks the setpoint of least (or greatest) cost, with one reading a cycle.

    Args:
        x0: Where the plant is now.
        bounds: A `(low, high)` pair per input. None leaves an end open.
        method: `auto`, `l-reszo`, `q-reszo`, `rszo`, `szo` or `tzo`.
        maximize: Seek the greatest cost.
        max_step: The most that an input may change between consecutive setpoints.
        seed: Makes the setpoints repeatable.
        resolution: Setpoints are multiples of this.
        constraints: `{name: (min, max)}` for outputs that the plant reports with its cost.
        targets: `{name: value}` or `{name: (value, scale)}` for outputs. Each adds
            ((output − value) / scale)² to the cost, or with `maximize` takes it away.
        log: True for an input that spans decades. Its bounds must be above zero.
        wrap: True for an angle or a phase. Its bounds are one turn apart.
        dynamics: False if the plant answers at once, as a function does.
        sleep: Stop the dither once converged, until the readings change.
        options: The method's own, such as `scale` or `step_size`.
    """

    def __init__(
        self,
        x0: ArrayLike,
        bounds: Iterable[Sequence[float | None]] | None = None,
        *,
        method: str = "auto",
        maximize: bool = False,
        max_step: PerInput = None,
        seed: int | None = None,
        resolution: PerInput = None,
        constraints: Mapping[str, Range] | None = None,
        targets: Mapping[str, float | tuple[float, float]] | None = None,
        log: Flags = None,
        wrap: Flags = None,
        dynamics: bool = True,
        sleep: bool = False,
        **options: Any,
    ) -> None:
        start = arguments.start_point(x0)
        self._limits = make_limits(start, bounds, max_step, resolution, wrap=wrap)
        self._outputs = Outputs(constraints, targets, -1.0 if maximize else 1.0)
        logarithmic, none = arguments.flags("log", log, start.size), np.zeros(0)
        plain = Problem(
            start.copy(),
            self._limits,
            _generator(seed),
            none,
            none,
            dynamics=arguments.flag("dynamics", dynamics),
            sleep=arguments.flag("sleep", sleep),
            log=logarithmic,
        )
        self._name, self._problem = method, self._outputs.posed(plain)
        self._method = _build(method, self._problem, options)
        self._position = Position(start, self._limits.turns)
        self._pending: Vector | None = None
        ends = np.r_[self._limits.lower, self._limits.upper]
        sizes = np.r_[
            1.0, start, ends, arguments.per_input("scale", options.get("scale"), start.size, 1)
        ]
        self._runaway = RUNAWAY * float(np.abs(sizes[np.isfinite(sizes)]).max())
        self._bounded = bool(np.isfinite(ends).all())
        self._overflows = 0
        self._max_dither = arguments.per_input(
            "max_dither", options.get("max_dither"), start.size, np.inf
        )

    @property
    def estimate(self) -> Vector:
        """The best guess at the optimum, with no perturbation."""
        return self._method.estimate.copy()

    @property
    def diagnostics(self) -> Diagnostics:
        """What the method has learnt: the noise, the phase, the response time and more."""
        return self._method.diagnostics()

    def ask(self) -> Vector:
        """This cycle's setpoint: the same one until it is told or skipped."""
        if self._pending is None:
            self._pending = self._position.reach(self._propose(), self._limits)
        return self._pending.copy()

    def tell(
        self,
        cost: float | None = None,
        *,
        applied: ArrayLike | None = None,
        outputs: Mapping[str, float | None] | None = None,
    ) -> None:
        """Report the reading at the setpoint. One that is NaN or infinite counts as a skip.

        Args:
            cost: What was measured. With targets it may be left out, and is without their terms.
            applied: What the plant really did, if that differs from the setpoint.
            outputs: Measured outputs by name. Each constrained one must be there. A
                targeted one may be None or NaN, and the others are still learnt from.
        """
        sent, x, outputs = self._asked("tell"), None, _by_name(outputs)
        if cost is not None or not self._outputs.targeted:
            cost = _one_number(cost)
        usable = cost is None or math.isfinite(cost)
        if applied is not None:
            x = np.atleast_1d(np.array(applied, dtype=float))
            if x.shape != sent.shape:
                raise ValueError(f"applied must hold {sent.size} values, one per input")
            if not abs(x).max() < self._runaway:
                usable, x = False, None
        if usable:
            self._outputs.check_names(outputs)
        reading = self._outputs.read(cost, outputs) if usable else None
        self._position.update(sent, True if reading else None, x)
        self._overflows += math.isinf(cost or 0.0) and not self._bounded
        self._learn(reading, x)

    def skip(self) -> None:
        """Give up this cycle's setpoint, which gave no usable reading."""
        self._position.update(self._asked("skip"), None)
        self._drop()

    def _propose(self) -> Vector:
        target = self._method.propose()
        if not abs(target).max() < self._runaway or self._overflows >= OVERFLOWS:
            raise DivergenceError(
                "the run diverged: its setpoints grew without limit. Give the inputs bounds, "
                "check the goal (minimize or maximize), or lower the method's step sizes."
            )
        return target

    def _learn(self, reading: Reading | None, applied: Vector | None) -> None:
        if reading is None:
            self._drop()
        else:
            x = self._position.at
            # The paper's methods regress on the point applied, with no readback's offset taken off.
            if applied is not None and self._name != "auto":
                x = np.where(np.isnan(applied), x, applied)
            self._pending, self._overflows = None, 0
            self._method.update(x, *reading)

    def _drop(self) -> None:
        self._pending = None
        self._method.skip()

    def _asked(self, caller: str) -> Vector:
        if self._pending is None:
            raise RuntimeError(f"no setpoint is waiting for {caller}(); call ask() first")
        return self._pending


def make_limits(
    start: Vector,
    bounds: Any,
    max_step: PerInput,
    resolution: PerInput,
    *,
    wrap: Flags = None,
) -> Limits:
    lower, upper = arguments.box(bounds, start)
    wraps = arguments.flags("wrap", wrap, start.size)
    return Limits(
        lower,
        upper,
        arguments.per_input("max_step", max_step, start.size, np.inf),
        arguments.per_input("resolution", resolution, start.size, 0.0),
        Turns(wraps, lower, upper) if wraps.any() else None,
    )


def method_options(name: str) -> list[str]:
    """The options that a method takes."""
    if name not in METHODS:
        raise OptionError("method", f"'{name}' is unknown. {suggest(str(name), METHODS)}")
    parameters = inspect.signature(METHODS[name]).parameters.values()
    return [p.name for p in parameters if p.kind is p.KEYWORD_ONLY]


def _build(name: str, problem: Problem, options: dict[str, Any]) -> Method:
    known = method_options(name)
    for option in options:
        if option not in known:
            owners = [other for other in METHODS if option in method_options(other)]
            own = list(inspect.signature(Seeker).parameters)[1:-1]
            fix = (
                f"Remove it, or choose a method that has it: {', '.join(owners)}."
                if owners
                else suggest(option, known + get_close_matches(option, own))
            )
            raise OptionError(option, f"'{name}' has no such option. {fix}")
    check_problem(name, problem)
    kind: Any = METHODS[name]
    if problem.logarithmic.any() or problem.limits.turns is not None:
        return Transforms(kind, problem, **options)
    method: Method = kind(problem, **options)
    return method


def check_problem(method: str, problem: Problem) -> None:
    """Raises OptionError if the method cannot serve this problem."""
    limits, log = problem.limits, problem.logarithmic
    only_auto = (
        ("constraints", problem.output_min.size, "limit outputs"),
        ("targets", problem.targets.size, "take targets"),
        ("sleep", problem.sleep, "tell when it has converged"),
    )
    for option, given, feat in only_auto:
        if given and method != "auto":
            raise OptionError(option, f"'{method}' cannot {feat}; use the method 'auto'")
    for i in np.flatnonzero(log & ~(limits.lower > 0)):
        raise OptionError("log", f"input {i} needs a lower bound above zero; give it one")
    for i in np.flatnonzero(log & (False if limits.turns is None else limits.turns.wraps)):
        raise OptionError("wrap", f"input {i} has log as well; choose one of them")


def _by_name(outputs: Any) -> Mapping[str, Any]:
    if outputs is None:
        return {}
    if not hasattr(outputs, "keys"):
        raise TypeError(f"outputs must map names to values, as a dict does, not {outputs!r}")
    return outputs if isinstance(outputs, Mapping) else dict(outputs)


def _one_number(cost: Any) -> float:
    """With one input, arithmetic on the setpoint gives an array of one cost."""
    try:
        return float(cost.item() if isinstance(cost, np.ndarray) else cost)
    except (TypeError, ValueError):
        raise TypeError(f"cost must be one number, not {cost!r}; with none, call skip()") from None


def _generator(seed: int | None) -> np.random.Generator:
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise OptionError("seed", f"must be a whole number, zero or more, not {seed!r}") from None
