"""The curvature of many inputs: one learnt number, times a shape that BFGS updates."""

import numpy as np

from reszo_online.arguments import Vector
from reszo_online.methods.auto.model import parameters as p
from reszo_online.methods.auto.model.curvature import Axes, Curvature, Mask
from reszo_online.methods.auto.model.posterior import Posterior


class Secant(Curvature):
    low_rank = True

    def __init__(self, size: int) -> None:
        super().__init__(size, np.ones(1))
        self.batch = max(p.SMALLEST_BATCH, size // p.BATCHES_A_SWEEP)
        self._vectors, self._values = np.zeros((size, 0)), np.zeros(0)
        self._shape, self._root = np.eye(size), np.eye(size)
        self._moved, self._gradient, self._readings = np.zeros(size), np.zeros(0), -size // 2

    def features(self, offsets: Vector) -> Vector:
        features: Vector = np.vecdot(self._bend(offsets), offsets)[:, None] / 2
        return features

    def jacobian(self, step: Vector) -> Vector:
        return self._bend(step)[:, None]

    def axes(self, posterior: Posterior, pinned: Mask) -> Axes:
        ones = np.ones(self.size)
        slope_variance = abs(posterior.gradient_covariance.trace()) / self.size
        return Axes(
            self._root,
            ones * posterior.coefficients[0],
            ones * abs(posterior.coefficient_covariance[0, 0]),
            ones * slope_variance,
            pinned,
        )

    def shape(self, axes: Axes) -> Vector:
        return self._shape

    def share(self, readings: int) -> float:
        return p.RELAXATION * readings / self.size

    def follow(
        self, step: Vector, readings: int, posterior: Posterior, random_variance: float
    ) -> None:
        self._readings += readings
        if self._readings >= p.PAIR_SWEEPS * self.size:
            common = float(posterior.coefficients[0])
            if self._gradient.size and common > 0 and self._moved.any():
                self._update(
                    (posterior.gradient - self._gradient) / common, random_variance / common**2
                )
            self._moved, self._gradient = np.zeros(self.size), posterior.gradient.copy()
            self._readings = 0
        self._moved += step

    def _bend(self, offsets: Vector) -> Vector:
        return offsets + (offsets @ self._vectors * (self._values - 1)) @ self._vectors.T

    def _update(self, change: Vector, random_variance: float) -> None:
        """BFGS, within the span of the old directions and the new pair."""
        basis = np.linalg.qr(np.column_stack([self._vectors, self._moved, change]))[0]
        shape = self._bend(basis.T) @ basis
        s, y = self._moved @ basis, change @ basis
        expected = shape @ s
        weight = expected @ expected / (expected @ expected + p.SECANT_NOISE * random_variance)
        kept = s @ y / (s @ expected)
        if kept < p.POWELL_DAMPING:
            weight *= (1 - p.POWELL_DAMPING) / (1 - kept)
        y = expected + weight * (y - expected)
        shape += np.outer(y, y) / (s @ y) - np.outer(expected, expected) / (s @ expected)
        values, vectors = np.linalg.eigh(shape)
        values = np.clip(values, p.SECANT_FLATTEST, p.SECANT_STEEPEST) ** p.SECANT_FORGETTING
        keep = np.argsort(-abs(np.log(values)))[: p.SECANT_RANK]
        self._vectors, self._values = basis @ vectors[:, keep], values[keep]
        self._shape, self._root = self._power(1.0), self._power(-0.5)

    def _power(self, exponent: float) -> Vector:
        return np.eye(self.size) + (self._vectors * (self._values**exponent - 1)) @ self._vectors.T
