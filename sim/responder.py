"""Turn a request's setpoint into a reading, from a built-in plant or a user's function."""

from collections.abc import Callable, Sequence

import numpy as np

from adapters import Reading, ReadingError
from adapters.function import PlantFunction, evaluate, read_back
from adapters.readings import Unusable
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
        self,
        source: Plant | PlantFunction,
        imperfections: Imperfections,
        seed: int,
        readback: Callable[[], object] | None = None,
    ) -> None:
        self._source, self._imperfections, self._seed = source, imperfections, seed
        self._readback = readback
        self._plant: ImperfectPlant | None = None
        self._position: Sequence[float] | None = None
        if isinstance(source, Plant) and not isinstance(source, UserPlant):
            self._position = source.start.tolist()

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
        try:
            reading = self._plant.read(setpoint)
        except ReadingError as error:
            # A function that fails may or may not have applied the setpoint.
            arrived = error.applied is None and isinstance(error, Unusable)
            self._position = setpoint if arrived else error.applied
            raise
        self._position = setpoint if reading.applied is None else reading.applied
        return reading

    def position(self) -> Sequence[float]:
        """The setpoint in force, which inputs that lag have yet to reach. No cycle passes."""
        if self._readback:
            return read_back(self._readback)
        if self._position is None:
            raise ReadingError(
                "`reszo sim` cannot tell where your function's plant is until it takes a setpoint; "
                "give it --readback file.py:function"
            )
        return self._position
