"""The setpoints planned until the next step, and the readings that they have given."""

from reszo_online.arguments import Vector
from reszo_online.snapshot import Stateful


class Readings(Stateful):
    def __init__(self) -> None:
        self.points: list[Vector] = []
        self.cycles: list[int] = []
        self.values: list[list[float]] = []  # the cost, then the outputs

    def __len__(self) -> int:
        return len(self.points)

    def add(self, point: Vector, cycle: int, values: list[float]) -> None:
        self.points.append(point)
        self.cycles.append(cycle)
        self.values.append(values)

    def keep(self, indices: list[int]) -> None:
        self.points = [self.points[i] for i in indices]
        self.cycles = [self.cycles[i] for i in indices]
        self.values = [self.values[i] for i in indices]

    def column(self, index: int) -> list[float]:
        return [values[index] for values in self.values]


class Plan(Stateful):
    def __init__(self, setpoints: Vector) -> None:
        self.setpoints, self.sent = setpoints, 0
        self._low: list[float] = []
        self._high: list[float] = []

    def expect(self, costs: Vector, tolerances: Vector) -> None:
        self._low, self._high = (costs - tolerances).tolist(), (costs + tolerances).tolist()

    def advance(self, cost: float | None) -> bool:
        """Whether the plan still stands: it has setpoints left, and this cost was no surprise."""
        i = self.sent
        self.sent += 1
        if cost is not None and self._low and not self._low[i] <= cost <= self._high[i]:
            return False
        return self.sent < len(self.setpoints)
