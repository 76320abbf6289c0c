"""Where the plant may be, by the evidence so far."""

from copy import copy
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from reszo_online.arguments import Vector
from reszo_online.limits import Limits
from reszo_online.snapshot import Stateful
from reszo_online.turns import Turns

# Whether a setpoint took effect: for all inputs, or for each as 1, 0 or NaN. None is unknown.
Delivered = bool | Vector | None

FOLLOWED = 0.5  # of a commanded move, the most by which a readback that follows it may differ
MEMORY = 16  # moves over which a readback's offset is averaged
SIGNIFICANT = 3.0  # standard deviations of the readback's error that make its mean an offset


class Position(Stateful):
    """In the setpoints' own terms. Its arrays are replaced, and never changed in place.

    For an input that wraps, `least`..`most` is an arc round `at`, and may reach past a bound.
    """

    def __init__(self, start: Vector, turns: Turns | None = None) -> None:
        self.turns = turns
        self.setpoint = start  # the last one that may have taken effect
        self.at = start  # the likeliest place
        self.least = self.most = start  # the range that the plant is in
        self._everywhere = np.ones(start.size, dtype=bool)
        self.confirmed: NDArray[np.bool_] = ~self._everywhere
        self._offset: Offset | None = None
        self._exact = False  # a readback equalled its setpoint, before any offset was seen
        self._comparable = False  # the setpoint was acknowledged, and not read back since
        self._fresh = True  # no setpoint has been sent yet

    def copy(self) -> Self:
        other = copy(self)
        other._offset = copy(self._offset)
        return other

    def reach(
        self, target: Vector, limits: Limits, anchor: Vector | None = None, blind: bool = False
    ) -> Vector:
        """The allowed setpoint nearest to `target`, from every place where the plant may be.

        Args:
            anchor: A further place to stay within `max_step` of.
            blind: Count from the likeliest place alone, as if the last setpoint had arrived.
        """
        at, setpoint, step = self.at, self.setpoint, limits.max_step
        least, most = (at, at) if blind else (self.least, self.most)
        if not limits.stepped or (least is most is setpoint and anchor is None):
            return limits.reach(target, least, most)
        if limits.turns is not None:
            setpoint = limits.turns.near(setpoint, at)
            anchor = None if anchor is None else limits.turns.near(anchor, at)
        # A readback's noise must neither lengthen a step, nor keep an input off a grid point.
        gap = abs(setpoint - at)
        at = np.where(self.confirmed & (gap <= limits.resolution / 2), setpoint, at)
        least, most = np.where(self.confirmed, at, least), np.where(self.confirmed, at, most)
        for place in (np.where(gap <= step, setpoint, at), at if anchor is None else anchor):
            least, most = np.minimum(least, place), np.maximum(most, place)
        # Where the range is wider than a step, only staying put adds no risk.
        wide = (most - at > step) | (at - least > step)
        target, least, most = (np.where(wide, at, values) for values in (target, least, most))
        x = limits.reach(target, least, most)
        return np.where(wide & (limits.project(x) != x), at, x)  # distant bounds must wait too

    def in_force(self, limits: Limits) -> Vector:
        """What to send to keep the plant where it is: the last setpoint, unless that is far off."""
        near = abs(limits.difference(self.setpoint, self.at)) <= limits.max_step
        return np.where(near, self.setpoint, self.at)

    def update(self, setpoint: Vector, delivered: Delivered, applied: Vector | None = None) -> None:
        """Take in what came of a setpoint. `applied` is NaN where the plant did not say."""
        if applied is not None:
            applied = self._near(applied, setpoint)
        if applied is not None and self._offset is None and np.array_equal(applied, setpoint):
            delivered, applied, self._exact = True, None, True
        if delivered is True:
            self.setpoint = self.at = self.least = self.most = setpoint
            self.confirmed = self._everywhere
        else:
            taken = np.asarray(np.nan if delivered is None else delivered, dtype=float)
            yes = taken == 1
            # Repeating a confirmed setpoint casts no doubt on it.
            no = (taken == 0) | (self.confirmed & (setpoint == self.at) & ~yes)
            shift = 0.0 if self.turns is None else self.turns.towards(self.at, setpoint)
            least = np.where(yes, setpoint, np.minimum(self.least + shift, setpoint))
            most = np.where(yes, setpoint, np.maximum(self.most + shift, setpoint))
            self.least, self.most = np.where(no, self.least, least), np.where(no, self.most, most)
            self.setpoint = np.where(taken == 0, self.setpoint, setpoint)
            self.at = np.where(no, self.at, setpoint)
            self.confirmed = np.where(no, self.confirmed, yes)
        if applied is not None:
            if delivered is True:
                self._learn_offset(applied)
            self.observe(applied)
        self._fresh, self._comparable = False, delivered is True

    def read_back(self, readback: Vector) -> None:
        """Take in the plant's answer when it is asked where it is."""
        readback = self._near(readback, self.setpoint)
        # A setpoint that may never have arrived shows nothing of the readback's offset.
        if self._comparable:
            if self._offset is None and np.array_equal(readback, self.setpoint):
                self._exact = True
            else:
                self._learn_offset(readback)
        self.observe(readback)
        self._comparable = False

    @property
    def calibrated(self) -> int:
        """How many inputs have shown what offset their readback has."""
        return self._offset.known if self._offset else self._exact * self.at.size

    def _learn_offset(self, readback: Vector) -> None:
        self._offset = self._offset or Offset(self.setpoint, readback, self._fresh, self._exact)
        self._offset.learn(self.setpoint, readback, self.turns)

    def observe(self, readback: Vector) -> None:
        """Take in where the plant says that it is."""
        seen = self.corrected(readback)
        told = np.isfinite(seen)
        self.at, self.least, self.most = (
            np.where(told, seen, before) for before in (self.at, self.least, self.most)
        )
        self.confirmed = self.confirmed | told

    def corrected(self, readback: Vector) -> Vector:
        """A readback in the setpoints' terms."""
        seen = readback if self._offset is None else readback - self._offset.value
        return seen if self.turns is None else self.turns.within(seen)

    def presume(self, place: Vector) -> None:
        """The plant has probably gone to `place` by itself. NaN leaves an input as it is."""
        moved = np.isfinite(place)
        self.setpoint, self.at, self.least, self.most = (
            np.where(moved, place, before)
            for before in (self.setpoint, self.at, self.least, self.most)
        )
        self.confirmed, self._comparable = self.confirmed & ~moved, False

    def _near(self, x: Vector, place: Vector) -> Vector:
        return x if self.turns is None else self.turns.near(x, place)

    def as_dict(self) -> dict[str, Any]:
        """Plain data, which any release can read."""
        plain = {key: getattr(self, key).tolist() for key in _KEYS}
        flags = {flag: getattr(self, f"_{flag}") for flag in _FLAGS}
        return plain | flags | {"offset": self._offset and _lists(self._offset)}

    @classmethod
    def from_dict(cls, stored: dict[str, Any], turns: Turns | None = None) -> Self:
        """Only `setpoint`, `least` and `most` are required."""
        position = cls(np.array(stored["setpoint"], dtype=float), turns)
        for key in stored.keys() & _KEYS:
            setattr(position, key, np.array(stored[key], dtype=getattr(position, key).dtype))
        for flag in _FLAGS:
            setattr(position, f"_{flag}", stored.get(flag, False))
        if offset := stored.get("offset"):
            position._offset = object.__new__(Offset)
            vars(position._offset).update({key: np.array(v) for key, v in offset.items()})
        return position


class Offset(Stateful):
    """The steady difference between a readback and the setpoint that it follows.

    Were `max_step` counted from a readback that is always high, each step would climb further.
    """

    def __init__(self, setpoint: Vector, applied: Vector, first: bool, exact: bool) -> None:
        """An `exact` readback before this one is evidence that there is no offset."""
        error = np.nan_to_num(applied - setpoint)
        self._setpoint, self._applied = setpoint, applied
        # The very first difference counts as an offset until the plant fails to follow a move.
        self.value = self._mean = error * first
        self._variance, self._count = np.zeros_like(error), np.full_like(error, exact)

    @property
    def known(self) -> int:
        return int(np.count_nonzero(self._count))

    def learn(self, setpoint: Vector, applied: Vector, turns: Turns | None) -> None:
        if turns is not None:
            shift = turns.towards(self._setpoint, setpoint)
            self._setpoint, self._applied = self._setpoint + shift, self._applied + shift
        error, before = applied - setpoint, self._applied - self._setpoint
        move, new = abs(setpoint - self._setpoint), self._count == 0
        followed = (move > 0) & (abs(error - before) <= FOLLOWED * move)
        stuck = new & ~followed & (abs(applied - self._applied) < FOLLOWED * move / 2)
        stuck |= new & ~followed & (abs(error - self._mean) > abs(self._mean) / 2)  # it was noise
        stuck |= new & (error == 0)  # there is none
        shrunk = (move == 0) & (abs(error) < abs(self._mean))  # it was a lag
        mean = np.where(new & followed, before, self._mean)
        weight = np.where(new & ~followed, 1.0, 1 / np.minimum(self._count + 2, MEMORY))
        change = np.where(followed | shrunk, error - mean, 0.0)
        self._mean = np.where(stuck, 0.0, mean + weight * change)
        change = np.where(stuck, 0.0, change)
        variance = (1 - weight) * (self._variance + weight * change**2)
        self._variance = np.where(followed, variance, self._variance)
        self._count = self._count + (followed | (new & (error == 0)))
        self.value = np.where(self._mean**2 > SIGNIFICANT**2 * self._variance, self._mean, 0.0)
        self._setpoint, self._applied = setpoint, applied


_KEYS = ("setpoint", "at", "least", "most", "confirmed")
_FLAGS = ("fresh", "exact", "comparable")


def _lists(state: Stateful) -> dict[str, Any]:
    return {key: value.tolist() for key, value in vars(state).items()}
