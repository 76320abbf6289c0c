"""The Seeker as the controller uses it: it can also be steered, saved and restored."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self

from reszo_online import snapshot
from reszo_online.arguments import Range, Vector, dither_range
from reszo_online.errors import OptionError
from reszo_online.limits import Limits
from reszo_online.outputs import Outputs
from reszo_online.position import Position
from reszo_online.seeker import Seeker, check_problem

# Raise this with any change to a method's arithmetic or attributes. Snapshots of another number
# are not loaded, and their runs go on from the last estimate.
NUMERICS = 2


class ManagedSeeker(Seeker):
    """Its caller keeps the position up to date, and `learn` and `drop` leave that alone."""

    @property
    def position(self) -> Position:
        return self._position

    @position.setter
    def position(self, position: Position) -> None:
        self._position, position.turns = position, self._limits.turns

    @property
    def limits(self) -> Limits:
        return self._limits

    def plan(self, anchor: Vector | None = None) -> Vector:
        """As `ask`, but a setpoint that is asked for again is limited anew, as the plant may have
        moved. It is also within `max_step` of any `anchor`.
        """
        target = self._propose() if self._pending is None else self._pending
        self._pending = self._position.reach(target, self._limits, anchor)
        return self._pending

    def learn(
        self, cost: float, outputs: Mapping[str, float], applied: Vector | None = None
    ) -> None:
        """A usable reading at the position. `cost` is the plant's own, with no targets' terms."""
        self._learn(self._outputs.read(cost, outputs), applied)

    def drop(self) -> None:
        """Give up any setpoint that was planned and gave no reading."""
        if self._pending is not None:
            self._drop()

    def total_cost(self, cost: float, outputs: Mapping[str, float]) -> float:
        """The plant's own cost with the targets' terms. NaN if an output for those is missing."""
        return self._outputs.total(cost, outputs)

    def resume(self) -> None:
        """The plant was steered from outside for a time, and now rests at the position."""
        self._method.resume(self._position.at)

    def move_to(self, x: Vector) -> None:
        """Put the estimate at `x`, or as near as the bounds allow."""
        self.drop()
        self._method.move_to(self._limits.project(x))

    def reconfigure(
        self,
        limits: Limits,
        constraints: Mapping[str, Range],
        targets: Mapping[str, Any],
        sleep: bool,
    ) -> None:
        """Take new settings, and keep what has been learnt. Equal bounds freeze an input.

        Raises OptionError, with nothing changed, if that takes a new Seeker.
        """
        outputs = Outputs(constraints, targets, self._outputs.sign)
        if bool(outputs.targeted) != bool(self._outputs.targeted):
            raise OptionError("targets", "a run cannot gain its first target or lose its last")
        if _turns(limits) != _turns(self._limits):
            raise OptionError("wrap", "a run cannot change which inputs wrap, or their bounds")
        dither_range(None, self._max_dither, limits.resolution)
        start = limits.project(self.estimate)
        problem = outputs.posed(replace(self._problem, start=start, limits=limits, sleep=sleep))
        check_problem(self._name, problem)
        self.drop()
        outputs.follow(self._outputs)
        self._limits, self._outputs, self._problem = limits, outputs, problem
        self._method.reconfigure(problem)

    def place(self, least: Vector, most: Vector) -> None:
        self.position = Position.from_dict({"setpoint": least, "least": least, "most": most})

    def steer(self, target: Vector) -> Vector:
        """One undithered setpoint towards `target`, within the limits. It may or may not arrive."""
        if self._pending is not None:
            self.skip()
        x = self._position.reach(target, self._limits)
        self._position.update(x, None)
        return x

    def arrived(self, x: Vector) -> None:
        """The plant has confirmed the setpoint `x`."""
        self._position.update(x.copy(), True)

    def dump(self) -> bytes:
        return snapshot.dump(self)

    @classmethod
    def load(cls, data: bytes) -> Self:
        """Raises ValueError if `data` is not what `dump` gives."""
        seeker = snapshot.load(data)
        if not isinstance(seeker, cls):
            raise ValueError("unreadable snapshot: it holds no seeker")
        return seeker


def _turns(limits: Limits) -> list[float]:
    return [] if limits.turns is None else [*limits.turns.first, *limits.turns.last]
