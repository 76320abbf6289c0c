"""Directions for the probes of many inputs, without a matrix of d² numbers."""

from importlib import import_module

import numpy as np
import scipy
from numpy.typing import NDArray

from reszo_online.arguments import Vector
from reszo_online.snapshot import Stateful


class Basis(Stateful):
    """An orthonormal basis that moves every input alike: cosines, shuffled and signed at random."""

    def __init__(self, size: int, rng: np.random.Generator) -> None:
        import_module("scipy.fft")  # slow, so not for few inputs, and not within a cycle
        self._order, self._signs = rng.permutation(size), rng.choice([-1.0, 1.0], size)
        self._inverse, self._rng, self._next = np.argsort(self._order), rng, 0

    def inward(self, vectors: Vector) -> Vector:
        """The coordinates of each row in this basis."""
        return np.asarray(scipy.fft.dct(vectors.take(self._order, -1) * self._signs, norm="ortho"))

    def outward(self, coordinates: Vector) -> Vector:
        return np.asarray(
            (scipy.fft.idct(coordinates, norm="ortho") * self._signs).take(self._inverse, -1)
        )

    def draw(self, count: int) -> Vector:
        """The next rows, signed at random. Their fixed order renews the oldest slope first."""
        size = self._signs.size
        columns: NDArray[np.intp] = (self._next + np.arange(count)) % size
        self._next = (self._next + count) % size
        rows = np.zeros((count, size))
        rows[np.arange(count), columns] = np.copysign(1.0, self._rng.random(count) - 0.5)
        return self.outward(rows)
