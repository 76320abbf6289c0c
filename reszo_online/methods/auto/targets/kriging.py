"""One regression, shared by a group of outputs: universal kriging with variance components.

An output is a free level for each epoch, plus random terms whose variances are known relative to
the slope's. Every term but the noise is zero at the estimate and at the present cycle.
"""

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from reszo_online.arguments import Vector
from reszo_online.methods.auto.targets import parameters as p
from reszo_online.methods.auto.targets.window import Mask

SLOPE, CURVATURE, OWN_CURVATURE, CUBIC, NOISE, WALK, TREND, SLOPE_WALK, SLOPE_JUMP = range(9)
TERMS = 9
LEAST = np.array([1, 1e-8, 1e-8, 1e-8, 1e-24, 1e-28, 1e-32, 1e-14, 1e-6])
MOST = np.array([1, 1e3, 1e3, 1e5, 1.0, 1e-2, 1e-6, 1e-2, 10.0])


def first_variances() -> Vector:
    curved = p.FIRST_CURVATURE
    return np.array([1, curved, curved, curved, 1e-6, 1e-12, 1e-18, 1e-8, 0.03])


class Design:
    """Where and when the readings were taken, as the covariance that each term gives them."""

    def __init__(self, offsets: Vector, ages: Vector, jumps_since: Vector) -> None:
        count = len(ages)
        self.offsets = offsets
        self.kernels = kernels = np.zeros((TERMS, count, count))
        inner, squares = offsets @ offsets.T, offsets * offsets
        kernels[SLOPE] = inner
        np.multiply(inner, inner, out=kernels[CURVATURE])
        np.matmul(squares, squares.T, out=kernels[OWN_CURVATURE])
        np.multiply(kernels[CURVATURE], inner, out=kernels[CUBIC])
        kernels[CUBIC].flat[:: count + 1] *= 2  # the higher terms, as independent errors
        kernels[NOISE].flat[:: count + 1] = 1
        shared = np.minimum(ages[:, None], ages, out=kernels[WALK])
        product = np.outer(ages, ages)
        kernels[TREND] = product * (p.TREND_CYCLES + shared / 2) - shared * shared * shared / 6
        np.multiply(inner, shared, out=kernels[SLOPE_WALK])
        if jumps_since[0]:
            kernels[SLOPE_JUMP] = inner * np.minimum(jumps_since[:, None], jumps_since)
        self.levels = (jumps_since[:, None] == np.unique(jumps_since)).astype(float)
        self.freedom = count - self.levels.shape[1]


class Kriging:
    """A design, solved for one set of variances. Readings come as a column per output."""

    def __init__(self, design: Design, variances: Vector) -> None:
        self.design, self.variances = design, variances
        count = len(design.offsets)
        covariance = (variances @ design.kernels.reshape(TERMS, -1)).reshape(count, count)
        covariance.flat[:: count + 1] *= 1 + p.JITTER * count
        whiten = _whitener(covariance)
        levels = whiten @ design.levels
        unmix = _whitener(levels.T @ levels)
        basis = levels @ unmix.T
        along = basis.T @ whiten
        self.level_weights: Vector = unmix[:, 0] @ along
        self.level_variance = float(unmix[:, 0] @ unmix[:, 0])
        self._log_determinant = -2 * float(
            np.log(whiten.diagonal()).sum() + np.log(unmix.diagonal()).sum()
        )
        self._contrasts = whiten - basis @ along
        self.precision: Vector = self._contrasts.T @ self._contrasts
        self.shares: Vector = variances * (
            design.kernels.reshape(TERMS, -1) @ self.precision.ravel()
        )

    def solve(self, readings: Vector) -> tuple[Vector, Vector]:
        """The readings' weights in the fit, and each output's variance of slope."""
        white = self._contrasts @ readings
        return self._contrasts.T @ white, (white * white).sum(axis=0) / max(self.design.freedom, 1)

    def deviance(self, readings: Vector) -> Vector:
        """For each output, −2 times the restricted log-likelihood."""
        amplitudes = np.maximum(self.solve(readings)[1], np.finfo(float).tiny)
        return np.asarray(self.design.freedom * np.log(amplitudes) + self._log_determinant)

    def impute(self, readings: Vector, missing: Mask) -> None:
        """Set missing entries to what the others predict, so that they carry no weight.

        Where the others say nothing, the entries stay as they were guessed before.
        """
        for column in np.flatnonzero(missing.any(axis=0)):
            rows = np.flatnonzero(missing[:, column])
            block = self.precision[rows[:, None], rows]
            block.flat[:: rows.size + 1] *= 1 + 1e-6
            block.flat[:: rows.size + 1] += 1e-9  # of a whole span's effect
            pull = self.precision[rows] @ readings[:, column]
            readings[rows, column] -= np.linalg.solve(block, pull)

    def explained(self, weights: Vector, amplitudes: Vector) -> Vector:
        """The degrees of freedom that each term uses, a row a term and a column an output.

        They equal `shares` on average, if the variances are right.
        """
        unit = weights / np.sqrt(amplitudes)
        return np.asarray(self.variances[:, None] * (self.design.kernels @ unit * unit).sum(axis=1))

    def improved(self, explained: Vector) -> Vector:
        """Variances that are more likely, by MacKay's fixed-point step."""
        used, shares = np.maximum(explained.mean(axis=1), 0.0), np.maximum(self.shares, 0.0)
        prior = np.zeros(TERMS)
        prior[CURVATURE : CUBIC + 1] = p.CURVATURE_PRIOR
        guess = np.sqrt(first_variances() / self.variances)
        ratios = (used + prior * guess + 1e-9) / (shares + prior + 1e-9)
        ratios /= ratios[SLOPE]
        least = np.where(shares > 0, np.minimum(p.LEAST_SHARE / (shares + 1e-30), 2.0), 0.0)
        least[[SLOPE, CURVATURE, OWN_CURVATURE, CUBIC, SLOPE_JUMP]] = 0.0
        return np.asarray(np.clip(self.variances * np.maximum(ratios, least), LEAST, MOST))

    def covariance(self) -> tuple[Vector, Vector]:
        """The covariance of an output's level and slopes, and each reading's worth to them.

        That worth is the relative growth of their variances, were the reading dropped.
        """
        offsets = self.design.offsets
        size = offsets.shape[1]
        white = self._contrasts @ offsets
        covariance = np.empty((size + 1, size + 1))
        covariance[0, 0] = self.level_variance
        covariance[0, 1:] = covariance[1:, 0] = -self.level_weights @ offsets
        covariance[1:, 1:] = -white.T @ white
        covariance.flat[size + 2 :: size + 2] += 1 + 1e3 * p.JITTER
        weights = np.column_stack([self.level_weights, self._contrasts.T @ white])
        worth = weights**2 @ (1 / abs(covariance.diagonal()))
        return covariance, worth / (self.precision.diagonal() + 1e-9)


def _whitener(covariance: Vector) -> Vector:
    factor, failed = dpotrf(covariance, lower=1)
    if failed:
        raise FloatingPointError("rounding has made the covariance indefinite")
    inverse: Vector = dtrtri(factor, lower=1)[0]
    return inverse
