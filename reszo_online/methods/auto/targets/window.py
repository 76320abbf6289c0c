"""The readings that the regression rests on: a bounded number of them, in the user's units."""

import numpy as np
from numpy.typing import NDArray

from reszo_online.arguments import Vector
from reszo_online.methods.auto.targets import parameters as p
from reszo_online.snapshot import Stateful

Mask = NDArray[np.bool_]


def capacity(inputs: int) -> int:
    return 2 * inputs + p.SPARE_READINGS + min(inputs * (inputs + 1) // 2, p.CURVATURE_READINGS)


class Window(Stateful):
    """Rows are readings, oldest first. A missing entry holds the regression's guess at it."""

    def __init__(self, inputs: int, outputs: int) -> None:
        self.points = np.zeros((0, inputs))
        self.cycles = np.zeros(0)
        self.epochs = np.zeros(0)  # the number of jumps before each reading
        self.values = np.zeros((0, outputs))
        self.missing: Mask = np.zeros((0, outputs), bool)

    def __len__(self) -> int:
        return len(self.cycles)

    @property
    def seen(self) -> Mask:
        """The outputs of which there is a reading."""
        return np.asarray(~self.missing.all(axis=0))

    def add(self, point: Vector, cycle: int, epoch: int, values: Vector, guesses: Vector) -> None:
        missing = np.isnan(values)
        first = ~(missing | self.seen)
        self.values[:, first] = values[first]
        self.points = np.vstack([self.points, point])
        self.cycles, self.epochs = np.append(self.cycles, cycle), np.append(self.epochs, epoch)
        self.values = np.vstack([self.values, np.where(missing, guesses, values)])
        self.missing = np.vstack([self.missing, missing])

    def amend(self, epoch: int, values: Vector) -> None:
        """Give the newest reading back what was withheld from it."""
        known = ~np.isnan(values)
        self.values[-1, known], self.missing[-1, known] = values[known], False
        self.epochs[-1] = epoch

    def rearrange(self, sources: NDArray[np.intp], guesses: Vector) -> None:
        """Take these columns. A source of −1 is a new output, of which nothing is known."""
        self.values = np.where(sources < 0, guesses, self.values[:, sources])
        self.missing = self.missing[:, sources] | (sources < 0)

    def trim(self, worth: Vector) -> None:
        """Drop the readings that are worth least, down to the capacity."""
        surplus = len(self) - capacity(self.points.shape[1])
        if surplus > 0:
            kept = np.ones(len(self), bool)
            kept[np.argsort(worth[: -p.NEWEST_KEPT], kind="stable")[:surplus]] = False
            self.points, self.cycles = self.points[kept], self.cycles[kept]
            self.epochs, self.values = self.epochs[kept], self.values[kept]
            self.missing = self.missing[kept]
