"""The last m readings, and the surrogate that fits them."""

import numpy as np

from reszo_online.arguments import Vector
from reszo_online.snapshot import Stateful


class Window(Stateful):
    def __init__(self, length: int, inputs: int, quadratic: bool) -> None:
        self.quadratic = quadratic
        self.points, self.costs = np.zeros((length - 1, inputs)), np.zeros(length - 1)
        self.point, self.cost = np.zeros(inputs), 0.0
        self.count = 0

    @property
    def full(self) -> bool:
        return self.count > self.costs.size

    def push(self, point: Vector, cost: float) -> None:
        slot = (self.count - 1) % self.costs.size
        self.points[slot], self.costs[slot] = self.point, self.cost
        self.point, self.cost = point, cost
        self.count += 1

    def fit(self) -> Vector:
        rows, changes = self.points - self.point, self.costs - self.cost
        if self.quadratic:
            rows = np.hstack([rows, rows * rows / 2])
        if not (np.isfinite(rows).all() and np.isfinite(changes).all()):
            return np.full(rows.shape[1], np.nan)
        return np.asarray(np.linalg.lstsq(rows, changes)[0], dtype=float)
