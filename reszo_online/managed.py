"""The Seeker as the controller uses it: it can also be steered, saved and restored."""

from typing import Self

from reszo_online import snapshot
from reszo_online.arguments import Vector
from reszo_online.seeker import Seeker

# Raise this with any change to a method's arithmetic or attributes. Snapshots of another number
# are not loaded, and their runs go on from the last estimate.
NUMERICS = 2


class ManagedSeeker(Seeker):
    @property
    def position(self) -> tuple[Vector, Vector]:
        """The least and the most that each input may be at, by the setpoints settled so far."""
        return self._least.copy(), self._most.copy()

    def place(self, least: Vector, most: Vector) -> None:
        """Count `max_step` from a plant that is somewhere in this range, not at the start."""
        self._least, self._most = least.copy(), most.copy()

    def steer(self, target: Vector) -> Vector:
        """One undithered setpoint towards `target`, within the limits. It may or may not arrive.

        A setpoint that was asked for and not yet told is skipped.
        """
        if self._pending is not None:
            self.skip()
        x = self._limits.reach(target, self._least, self._most)
        self._may_be_at(x)
        return x

    def arrived(self, x: Vector) -> None:
        """The plant has confirmed the setpoint `x`."""
        self.place(x, x)

    def dump(self) -> bytes:
        return snapshot.dump(self)

    @classmethod
    def load(cls, data: bytes) -> Self:
        """Raises ValueError if `data` is not what `dump` gives."""
        seeker = snapshot.load(data)
        if not isinstance(seeker, cls):
            raise ValueError("unreadable snapshot: it holds no seeker")
        return seeker
