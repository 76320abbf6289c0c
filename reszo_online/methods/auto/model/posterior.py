"""What the estimator hands to the step rule and the dither rule."""

from typing import NamedTuple

import numpy as np

from reszo_online.arguments import Vector


class Posterior(NamedTuple):
    """A quadratic about the estimate, and how far to trust it."""

    value: float
    gradient: Vector
    coefficients: Vector  # of the Hessian
    gradient_covariance: Vector
    coefficient_covariance: Vector
    noise: float  # the variance of a reading
    misfit: float  # and what the missing Taylor terms add to it at radius 1

    @property
    def slope_variances(self) -> Vector:
        """Of each input. With many, the covariance is a diagonal in a basis that mixes them all."""
        covariance = self.gradient_covariance
        if covariance.ndim == 1:
            return np.full(covariance.size, abs(covariance.sum()) / covariance.size)
        return abs(covariance.diagonal())

    def plus(self, weight: float, other: "Posterior") -> "Posterior":
        """The posterior about this function plus `weight` times an independent one."""
        return Posterior(
            self.value + weight * other.value,
            self.gradient + weight * other.gradient,
            self.coefficients + weight * other.coefficients,
            self.gradient_covariance + weight**2 * other.gradient_covariance,
            self.coefficient_covariance + weight**2 * other.coefficient_covariance,
            self.noise + weight**2 * other.noise,
            self.misfit + weight**2 * other.misfit,
        )
