"""The order of the states in a filter."""

import numpy as np

from reszo_online.methods.unified.arrays import Array
from reszo_online.methods.unified.settings import Settings
from reszo_online.snapshot import Stateful

LEVEL, RATE, COLOURED = range(
    3
)  # the value at the centre, its rate of change, and the noise's memory
MAP = slice(3, None)  # all that depends on the inputs
CHAIN, CHAIN_UP_TO = 4, 12  # transients for each input, and the inputs for which there is time


class Layout(Stateful):
    """After the first three: the gradient g, its rate v, the transients T and the Hessian H."""

    def __init__(self, size: int, dynamics: bool, s: Settings) -> None:
        full = size <= s.full_hessian
        self.size, self.dynamics = size, dynamics
        self.transients = (dynamics and s.transients) * (CHAIN if size <= CHAIN_UP_TO else 1)
        self.moving = s.velocity and full
        self.i, self.j = np.triu_indices(size) if full else (np.arange(size), np.arange(size))
        lengths = [3, size, size * self.moving, size * self.transients, self.i.size]
        self._ends: list[int] = np.cumsum(lengths).tolist()
        self.states = self._ends[-1]
        self.diagonal = (self.i == self.j) * 1.0
        self.half = 1 - self.diagonal / 2
        # The covariance of a bowl's Hessian, whose curvatures go together.
        own = np.where(self.diagonal, 0.5, 0.5 / size)
        self.bowl = 0.5 * np.outer(self.diagonal, self.diagonal) + np.diag(own)
        # These weigh the squared states to the square of a typical curvature.
        self.norm = np.zeros(self.states)
        self.norm[self.g], self.norm[self.H] = s.distance**-2 / size, (2 - self.diagonal) / size

    @property
    def g(self) -> slice:
        return slice(self._ends[0], self._ends[1])

    @property
    def v(self) -> slice:
        return slice(self._ends[1], self._ends[2])

    @property
    def T(self) -> slice:
        return slice(self._ends[2], self._ends[3])

    @property
    def H(self) -> slice:
        return slice(self._ends[3], self._ends[4])

    def products(self, a: Array) -> Array:
        """aᵢaⱼ for each entry of H, along the last axis."""
        return a.take(self.i, -1) * a.take(self.j, -1)

    def matrix(self, entries: Array) -> Array:
        hessian = np.zeros((self.size, self.size))
        hessian[self.i, self.j] = hessian[self.j, self.i] = entries
        return hessian
