"""The recent observations, a row a cycle, whoever chose their setpoints."""

import numpy as np

from reszo_online.arguments import Vector
from reszo_online.methods.unified.arrays import Index
from reszo_online.methods.unified.meter import Meter
from reszo_online.snapshot import Stateful


class Record(Stateful):
    """A ring. Before its first row, the plant is taken to have rested at `start`."""

    def __init__(self, start: Vector, outputs: int, capacity: int) -> None:
        self.count, self.capacity, self.meter = 0, capacity, Meter(outputs)
        self.start = start
        self.points = np.tile(start, (capacity, 1))  # where the plant was sent
        self.centres = self.points.copy()  # the estimate at the time
        self.values = np.full((capacity, outputs), np.nan)  # NaN where there is no reading
        self.scores = np.zeros(capacity)  # the log likelihood that the estimator gave each row
        self.changes = np.zeros(capacity, bool)  # the rows at which the plant was seen to change

    def add(self, point: Vector, centre: Vector, values: list[float] | None) -> None:
        row = self.count % self.capacity
        self.count += 1
        self.points[row], self.centres[row] = point, centre
        self.scores[row], self.changes[row] = np.nan, False
        self.values[row] = values if values and self.meter.renewed(point, values) else np.nan

    def rows(self, first: int, last: int) -> Index:
        """Where the cycles from `first` up to `last` are stored."""
        return np.arange(first, last) % self.capacity
