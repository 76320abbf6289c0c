"""Backlash compensation: the drive goes further by the play, so that the load arrives."""

import numpy as np

from reszo_online.arguments import Vector
from reszo_online.snapshot import Stateful


class Backlash(Stateful):
    def __init__(self, play: Vector, load: Vector) -> None:
        self._play, self._load = play, load
        self._drive = load

    def drive(self, wanted: Vector) -> Vector:
        """The setpoint that puts the load at `wanted`."""
        way = np.sign(wanted - self._load) * (abs(wanted - self._load) > 1e-6 * self._play)
        return np.where(way == 0, self._drive, wanted + way * self._play)

    def follow(self, drive: Vector) -> Vector:
        """Where this setpoint leaves the load."""
        self._drive = drive
        self._load = np.minimum(np.maximum(self._load, drive - self._play), drive + self._play)
        return self._load
