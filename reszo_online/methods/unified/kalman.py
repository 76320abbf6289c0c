"""The linear algebra of a block of readings, for many filters at once."""

from functools import cache

import numpy as np

from reszo_online.methods.unified.arrays import Array, Mask

GROSS = 100.0  # times the others' distance from the median


def whitener(S: Array) -> Array:
    """(B, m, m) The lower triangular W for which W S Wᵀ = I.

    Row i of W·errors is the error of reading i given those before it, in standard deviations.
    """
    return np.linalg.inv(np.linalg.cholesky(S)) if S.shape[1] > 1 else S**-0.5


def tame(z: Array, W: Array, bound: Array, seen: Mask) -> Array:
    """Shrink the whitened errors z (B, m, k) that pass `bound` (B, k), in place, and return them
    as they were. Each is judged given the tamed ones before it. One that was not `seen` (m, k)
    becomes its own forecast.
    """
    raw, i, limit = z.copy(), 0, np.where(seen, bound[:, None], 0)
    while (odd := (abs(z[:, i:]) > limit[:, i:]).any((0, 2))).any():
        i += int(odd.argmax())
        raw[:, i] = z[:, i] * seen[i]
        tamed = raw[:, i] / np.maximum(1, (raw[:, i] / bound) ** 2)
        z[:, i:] -= W[:, i:, i, None] * ((z[:, i] - tamed) / W[:, i, i, None])[:, None]
        z[:, i], i = tamed, i + 1
        raw[:, i:] = z[:, i:]
    return raw


def quantile(values: Array, share: float) -> Array:
    """Along the first axis, of the values that are not NaN."""
    ranks = (share * (~np.isnan(values)).sum(0, keepdims=True) - 0.01).astype(int)
    return np.asarray(np.take_along_axis(np.sort(values, 0), ranks, 0)[0])


def screened(values: Array) -> Array:
    """(m, k) Without gross outliers, which a filter that has no forecast yet could not tell."""
    distances = abs(values - quantile(values, 0.5))
    usual = quantile(distances, max(0.8, 1 - 2 / len(values)))  # a few at most
    return np.where((distances > GROSS * usual) & (usual > 0), np.nan, values)


@cache
def integrated_walk(m: int) -> Array:
    """The covariance of m cycles of an integrated random walk, and last of its final slope."""
    t = np.arange(m)
    ramps = np.vstack([np.maximum(t[:, None] - t, 0), np.ones(m)])
    return np.asarray(ramps @ ramps.T)


def autoregression(keep: Array, variances: Array) -> Array:
    """(B, m, m) The covariance of a first-order autoregression that starts at zero.

    `keep` (B, 1 + m) holds the powers of its pole, and `variances` (B) its innovations'.
    """
    gaps, earlier = _pairs(keep.shape[1] - 1)
    grown = variances[:, None] * (1 - keep**2) / (1 - keep[:, 1:2] ** 2)
    return np.asarray(keep.take(gaps, 1) * grown.take(earlier, 1))


@cache
def _pairs(m: int) -> tuple[Array, Array]:
    t = np.arange(1, m + 1)
    return abs(t[:, None] - t), np.minimum(t[:, None], t)
