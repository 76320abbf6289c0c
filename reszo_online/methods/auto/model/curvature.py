"""How much of the Hessian the surrogate holds. The more inputs, the less it can afford to."""

import math
from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dsyev

from reszo_online.arguments import Vector
from reszo_online.methods.auto.model import parameters as p
from reszo_online.methods.auto.model.basis import Basis
from reszo_online.methods.auto.model.posterior import Posterior
from reszo_online.snapshot import Stateful

Mask = NDArray[np.bool_]


class Axes(NamedTuple):
    """Directions along which the surrogate is a sum of parabolas. A pinned input is its own."""

    vectors: Vector | None  # a column each, or None where they are the inputs themselves
    curvature: Vector
    curvature_variance: Vector
    slope_variance: Vector
    pinned: Mask  # inputs that the gradient holds against a bound

    def slopes(self, gradient: Vector) -> Vector:
        """The slope along each axis, of the inputs that are free to move."""
        free = np.where(self.pinned, 0.0, gradient)
        return free if self.vectors is None else free @ self.vectors

    def outward(self, rows: Vector) -> Vector:
        """From moves along the axes to moves of the inputs."""
        return rows if self.vectors is None else rows @ self.vectors.T

    def per_input(self, values: Vector) -> Vector:
        """From a variance or a curvature along each axis to each input's share of them."""
        return values if self.vectors is None else self.vectors**2 @ values

    def uncertainty(self, gradient: Vector, width: float) -> Vector:
        """Per input: the distance to the optimum, from the slope's doubt and any step not taken.

        It rests on a low bound of each curvature, since a flat axis is the last to be noticed.
        """
        size, deviations = gradient.size, np.sqrt(self.curvature_variance)
        doubt = p.BAR_DOUBT * (1.0 if self.vectors is None else math.sqrt(size))
        curvatures = np.maximum(self.curvature - doubt * deviations, p.BAR_FLATTEST * deviations)
        width *= min(1.0, p.BAR_WIDTH * size**p.BAR_POWER)
        slopes = width**2 * (self.slope_variance + self.slopes(gradient) ** 2)
        squares = 1 / (curvatures**2 / slopes + 1 / p.BAR_LONGEST**2)
        return np.where(self.pinned, 0.0, np.fmin(np.sqrt(self.per_input(squares)), p.BAR_LONGEST))

    def stiffness(self, caution: float) -> Vector:
        """The curvatures, made positive and raised by so many of their standard deviations."""
        return np.sqrt(self.curvature**2 + caution**2 * self.curvature_variance)


def eigenvectors(hessian: Vector, pinned: Mask) -> tuple[Vector, Vector]:
    """The curvatures and their axes, with each pinned input an axis of its own."""
    if not pinned.any():
        curvatures, vectors, _ = dsyev(hessian)
        return curvatures, vectors
    curvatures, vectors, free = hessian.diagonal().copy(), np.eye(pinned.size), ~pinned
    if free.any():
        block = np.ix_(free, free)
        curvatures[free], vectors[block], _ = dsyev(hessian[block])
    return curvatures, vectors


class Curvature(Stateful, ABC):
    """A Hessian that is linear in `count` coefficients, which are `identity` for a round bowl."""

    order: ClassVar[int] = 2  # of the first Taylor term that it misses
    basis: Basis | None = None  # of the probes and the slopes, if it is fixed

    def __init__(self, size: int, identity: Vector) -> None:
        self.size, self.identity, self.count = size, identity, identity.size
        self.batch = min(max(size, p.SMALLEST_BATCH), p.LARGEST_BATCH)

    @abstractmethod
    def features(self, offsets: Vector) -> Vector:
        """½ aᵀHa for each row a, per coefficient."""

    @abstractmethod
    def jacobian(self, step: Vector) -> Vector:
        """H s in the filter's basis, per coefficient."""

    @abstractmethod
    def axes(self, posterior: Posterior, pinned: Mask) -> Axes: ...

    def to_basis(self, vectors: Vector) -> Vector:
        """From the inputs to the directions along which the filter holds the slopes."""
        return self.basis.inward(vectors) if self.basis else vectors

    def from_basis(self, slopes: Vector) -> Vector:
        return self.basis.outward(slopes) if self.basis else slopes

    def share(self, readings: int) -> float:
        """The part of Newton's step to take after so many readings."""
        return 1.0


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

    def axes(self, posterior: Posterior, pinned: Mask) -> Axes:
        curvature, vectors = eigenvectors(posterior.coefficients[self._index], pinned)
        rows = 2 * self.features(vectors.T)
        return Axes(
            vectors,
            curvature,
            abs(np.vecdot(rows @ posterior.coefficient_covariance, rows)),
            abs(np.vecdot(vectors.T @ posterior.gradient_covariance, vectors.T)),
            pinned,
        )


class Diagonal(Curvature):
    def __init__(self, size: int) -> None:
        super().__init__(size, np.ones(size))

    def features(self, offsets: Vector) -> Vector:
        return offsets * offsets / 2

    def jacobian(self, step: Vector) -> Vector:
        return np.diag(step)

    def axes(self, posterior: Posterior, pinned: Mask) -> Axes:
        return Axes(
            None,
            posterior.coefficients,
            abs(posterior.coefficient_covariance.diagonal()),
            posterior.slope_variances,
            pinned,
        )


class Round(Curvature):
    """One curvature for all inputs. Steps renew the slopes in turn, as Gauss-Seidel sweeps do."""

    def __init__(self, size: int, rng: np.random.Generator) -> None:
        super().__init__(size, np.ones(1))
        self.batch, self.basis = p.ROUND_BATCH, Basis(size, rng)

    def features(self, offsets: Vector) -> Vector:
        return np.asarray(np.vecdot(offsets, offsets)[:, None] / 2)

    def jacobian(self, step: Vector) -> Vector:
        return self.to_basis(step)[:, None]

    def axes(self, posterior: Posterior, pinned: Mask) -> Axes:
        curvature = np.full(self.size, posterior.coefficients[0])
        variance = np.full(self.size, abs(posterior.coefficient_covariance[0]))
        return Axes(None, curvature, variance, posterior.slope_variances, pinned)

    def share(self, readings: int) -> float:
        return p.RELAXATION * readings / self.size
