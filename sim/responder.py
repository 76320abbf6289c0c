"""Turn a request's setpoint into a reading, from a built-in plant or a user's function."""

from collections.abc import Sequence

import numpy as np

from adapters import Reading, ReadingError
from adapters.function import PlantFunction, evaluate
from reszo_online.arguments import Vector
from sim.imperfections import Imperfections, ImperfectPlant
from sim.plants import Plant


class UserPlant(Plant):
    """A user's function. It has no bounds, and nobody knows its optimum."""

    def __init__(self, function: PlantFunction, start: Vector) -> None:
        super().__init__(start)
        self._function = function

    def read(self, x: Vector, cycle: int = 0) -> Reading:
        return evaluate(self._function, x.tolist())

    def cost(self, x: Vector, cycle: int = 0) -> float:
        return self.read(x).cost

    def optimum(self, cycle: int = 0) -> Vector:
        raise LookupError("the optimum of a user's function is not known")


class Responder:
    """A bare function takes its size, and the place where it starts, from the first setpoint."""

    def __init__(
        self, source: Plant | PlantFunction, imperfections: Imperfections, seed: int
    ) -> None:
        self._source, self._imperfections, self._seed = source, imperfections, seed
        self._plant: ImperfectPlant | None = None

    def __call__(self, setpoint: Sequence[float]) -> Reading:
        if self._plant is None:
            ideal = self._source
            if not isinstance(ideal, Plant):
                ideal = UserPlant(ideal, np.array(setpoint, dtype=float))
            self._plant = ImperfectPlant(ideal, self._imperfections, self._seed)
        size = self._plant.plant.size
        if len(setpoint) != size:
            raise ReadingError(
                f"this plant takes {size} inputs, not {len(setpoint)}; "
                "match the config's [[inputs]] to it, or restart `reszo sim` with another --size"
            )
        return self._plant.read(setpoint)
