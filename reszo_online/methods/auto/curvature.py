"""How much of the Hessian the surrogate holds. The more inputs, the less it can afford to."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from reszo_online.arguments import Vector
from reszo_online.snapshot import Stateful

FULL_UP_TO = 20  # inputs; a cycle costs d⁴, and the Hessian takes d²/2 readings to learn
DIAGONAL_UP_TO = 64


class Curvature(Stateful, ABC):
    """A Hessian that is linear in `count` coefficients."""

    order: ClassVar[int] = 2  # of the first Taylor term that it misses

    def __init__(self, size: int, identity: Vector) -> None:
        self.size, self.identity, self.count = size, identity, identity.size

    @abstractmethod
    def features(self, offsets: Vector) -> Vector:
        """½ aᵀHa for each row a, per coefficient."""

    @abstractmethod
    def jacobian(self, step: Vector) -> Vector:
        """H s, per coefficient."""

    @abstractmethod
    def matrix(self, coefficients: Vector) -> Vector: ...


class Full(Curvature):
    order = 3

    def __init__(self, size: int) -> None:
        self._rows, self._columns = np.triu_indices(size)
        super().__init__(size, (self._rows == self._columns).astype(float))
        self._weights = 1 - self.identity / 2
        self._index = np.zeros((size, size), dtype=int)
        self._index[self._rows, self._columns] = np.arange(self.count)
        self._index[self._columns, self._rows] = np.arange(self.count)
        self._flat = self._index + self.count * np.arange(size)[:, None]

    def features(self, offsets: Vector) -> Vector:
        return offsets.take(self._rows, 1) * offsets.take(self._columns, 1) * self._weights

    def jacobian(self, step: Vector) -> Vector:
        jacobian = np.zeros(self.size * self.count)
        jacobian[self._flat] = step
        return jacobian.reshape(self.size, self.count)

    def matrix(self, coefficients: Vector) -> Vector:
        return coefficients[self._index]


class Diagonal(Curvature):
    def __init__(self, size: int) -> None:
        super().__init__(size, np.ones(size))

    def features(self, offsets: Vector) -> Vector:
        return offsets * offsets / 2

    def jacobian(self, step: Vector) -> Vector:
        return np.diag(step)

    def matrix(self, coefficients: Vector) -> Vector:
        return np.diag(coefficients)


def curvature_for(size: int) -> Curvature:
    return Full(size) if size <= FULL_UP_TO else Diagonal(size)
