"""The curvature of many inputs: one learnt number, times a shape that BFGS updates."""

import numpy as np

from reszo_online.arguments import Vector
from reszo_online.methods.auto.model.belief import Belief
from reszo_online.methods.auto.model.curvature import SMALLEST_BATCH, Axes, Curvature, Mask

BATCHES_A_SWEEP = 24  # a sweep of d readings renews the whole gradient
RELAXATION = 1.8  # Newton steps a sweep; overshooting speeds it up, as in over-relaxation
PAIR_SWEEPS = 0.5  # between secant pairs; over less, the gradient has hardly been measured again
RANK = 12  # directions in which the shape differs from a round bowl
FLATTEST, STEEPEST = 0.08, 100.0  # of the common curvature; a flat guess magnifies errors
LEAST_KEPT = 0.25  # of a direction's curvature, by one pair: Powell's damping
DOUBT = 3.0  # a pair counts half when its signal is this many times the gradient's variance
FORGET = 0.98  # of the shape's logarithm, at each pair, so that old errors fade


class Secant(Curvature):
    lean = True

    def __init__(self, size: int) -> None:
        super().__init__(size, np.ones(1))
        self.batch = max(SMALLEST_BATCH, size // BATCHES_A_SWEEP)
        self._vectors, self._values = np.zeros((size, 0)), np.zeros(0)
        self._shape, self._root = np.eye(size), np.eye(size)
        self._moved, self._gradient, self._readings = np.zeros(size), np.zeros(0), -size // 2

    def features(self, offsets: Vector) -> Vector:
        features: Vector = np.vecdot(self._bend(offsets), offsets)[:, None] / 2
        return features

    def jacobian(self, step: Vector) -> Vector:
        return self._bend(step)[:, None]

    def axes(self, belief: Belief, pinned: Mask) -> Axes:
        ones = np.ones(self.size)
        slope_variance = abs(belief.gradient_covariance.trace()) / self.size
        return Axes(
            self._root,
            ones * belief.coefficients[0],
            ones * abs(belief.coefficient_covariance[0, 0]),
            ones * slope_variance,
            pinned,
        )

    def shape(self, axes: Axes) -> Vector:
        return self._shape

    def share(self, readings: int) -> float:
        return RELAXATION * readings / self.size

    def follow(self, step: Vector, readings: int, belief: Belief, blur: float) -> None:
        self._readings += readings
        if self._readings >= PAIR_SWEEPS * self.size:
            common = float(belief.coefficients[0])
            if self._gradient.size and common > 0 and self._moved.any():
                self._update((belief.gradient - self._gradient) / common, blur / common**2)
            self._moved, self._gradient = np.zeros(self.size), belief.gradient.copy()
            self._readings = 0
        self._moved += step

    def _bend(self, offsets: Vector) -> Vector:
        return offsets + (offsets @ self._vectors * (self._values - 1)) @ self._vectors.T

    def _update(self, change: Vector, blur: float) -> None:
        """BFGS, within the span of the old directions and the new pair."""
        basis = np.linalg.qr(np.column_stack([self._vectors, self._moved, change]))[0]
        shape = self._bend(basis.T) @ basis
        s, y = self._moved @ basis, change @ basis
        expected = shape @ s
        weight = expected @ expected / (expected @ expected + DOUBT * blur)
        kept = s @ y / (s @ expected)
        if kept < LEAST_KEPT:
            weight *= (1 - LEAST_KEPT) / (1 - kept)
        y = expected + weight * (y - expected)
        shape += np.outer(y, y) / (s @ y) - np.outer(expected, expected) / (s @ expected)
        values, vectors = np.linalg.eigh(shape)
        values = np.clip(values, FLATTEST, STEEPEST) ** FORGET
        keep = np.argsort(-abs(np.log(values)))[:RANK]
        self._vectors, self._values = basis @ vectors[:, keep], values[keep]
        self._shape, self._root = self._power(1.0), self._power(-0.5)

    def _power(self, exponent: float) -> Vector:
        return np.eye(self.size) + (self._vectors * (self._values**exponent - 1)) @ self._vectors.T
