"""A monotone transform that makes a bowl of a cost that spans decades, or of a peak.

It is w·asinh((y − c) / w): the logarithm of the distance from a floor or a ceiling c, but defined
for every reading. A filter's warp is the pair (c, w), and w = 0 stands for none.
"""

import numpy as np

from reszo_online.methods.unified.arrays import Array


def fit(strengths: Array, values: Array) -> Array:
    """(B, 2) Warps whose slopes at the two ends of these values differ by e to the strength."""
    if not strengths.any() or np.isnan(values).all():
        return np.zeros((strengths.size, 2))
    low, high = np.nanmin(values), np.nanmax(values)
    gap = (high - low) / np.expm1(np.maximum(abs(strengths), 1e-3))
    edges = np.where(strengths > 0, low - gap, high + gap)
    return np.column_stack([edges, 0.2 * gap * (strengths != 0)])


def apply(warps: Array, y: Array) -> tuple[Array, Array | float]:
    """The warped values (B, m, k), and the log of the warp's slope (B, m) for their likelihood."""
    if not warps[:, 1].any():
        return y[None], 0.0
    edge, width = warps.T[:, :, None, None]
    u = (y - edge) / np.where(width > 0, width, np.inf)
    slopes = np.where(np.isnan(u), 0, -np.log(np.hypot(1, u)))
    return np.where(width > 0, width * np.arcsinh(u), y), slopes[:, :, 0]


def slopes(warps: Array, levels: Array) -> Array:
    """(B) The cost's derivative by the warped cost, at these levels of the latter."""
    ratios = abs(levels) / np.where(warps[:, 1] > 0, warps[:, 1], np.inf)
    return np.asarray(np.cosh(np.minimum(ratios, 100)))
