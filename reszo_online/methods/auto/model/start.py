"""What the two ways of starting have in common."""

import numpy as np

from reszo_online.arguments import Vector
from reszo_online.methods.auto.model.batch import Readings
from reszo_online.methods.auto.model.initial_design import Scales
from reszo_online.methods.auto.model.scaling import Scaling
from reszo_online.methods.base import Method, Problem


class Start(Method):
    """Makes the approach. Once it is `over`, the filter goes on from its estimate."""

    def __init__(self, problem: Problem, scaling: Scaling, start: Vector) -> None:
        self._problem, self._scaling, self._size = problem, scaling, start.size
        self._centre, self._dither_squared = scaling.inward(start), np.zeros(start.size)
        self._skips = self.cycle = 0
        self.position, self.over = start, False

    @property
    def estimate(self) -> Vector:
        return self._scaling.outward(self._centre)

    @property
    def warped(self) -> bool:
        """Whether the cost was found to span decades."""
        return False

    def legacy(self) -> tuple[Readings, Scales] | None:
        """What the filter can start from, if anything."""
        return None

    def wait(self, cycles: int) -> None:
        self.cycle += cycles

    def resume(self, x: Vector) -> None:
        self.position, self._skips = x, 0
        self.move_to(self.estimate)

    def reconfigure(self, problem: Problem) -> None:
        """The scaling is the filter's, and has been given the new limits already."""
        self._problem = problem
        self.move_to(self.estimate)
