"""Each filter tunes its own variances, so that its errors have the size it expects and are white.

Selection alone would take too many generations, and candidates would win on these and not on
their response.
"""

from functools import cache

import numpy as np

from reszo_online.methods.unified import hypotheses as hy
from reszo_online.methods.unified.arrays import Array, Mask

EXACT = 300.0  # times the noise: a forecast's variance in which the noise plays no part
SIZE_RATE, WHITENESS_RATE = 0.05, 0.025  # of a logarithm, for a reading
DRIFT_RATE = 0.4  # of a logarithm, in the time that the gradient is remembered
POLES = 0.4, 0.9  # of the quick and the slow running mean of the errors
_MAP, _BASELINE = slice(hy.WALK, hy.SIGNAL), slice(hy.COLOUR, hy.WALK, 2)


def fit_size(p: Array, weight: Array, surprise: Array, seen: Mask, pivots: Array) -> Array:
    """(B, k) The factors on the noise, which rests on `weight` readings, after these surprises.

    Where the noise is lost beside the doubt about the map, as on an exact plant, the surprises
    change the drift and the misfit in `p`.
    """
    factors: Array = 1 + (surprise - 1).sum(1, where=seen) / (weight[:, None] + seen.sum(0))
    share = 1 / (1 + EXACT * (pivots * pivots).mean(1))
    if share.max() > 0.1:
        fit = np.log(surprise.mean((1, 2), where=seen) + 1e-3) + 1 / len(seen)
        moves = np.minimum(fit * share * SIZE_RATE * len(seen) ** 0.5, 0.3)
        _shift(p, _MAP, moves[:, None] * [1, 1, 0.5])
        factors = np.where(factors < 1, factors ** (1 - share**1000)[:, None], factors)
    return factors


def fit_whiteness(p: Array, means: Array, z: Array) -> None:
    """Errors z (B, m, k) that follow their running `means` (B, 2, k) call for more coloured noise,
    or a freer baseline. It advances the means.
    """
    m = z.shape[1]
    running = _running(m) @ np.concatenate([means[:, :, None], z[:, None].repeat(2, 1)], 2)
    means[:] = running[:, :, -1]
    scores = (running[:, :, :-1] * z[:, None]).sum((2, 3)) / z.shape[2] ** 0.5
    scores[:, 0] -= 0.3 * scores[:, 1]  # what is slow shows in the quick mean too
    _shift(p, _BASELINE, np.minimum(scores, m) * WHITENESS_RATE)


def fit_drift(p: Array, mean: Array, moves: Array, learnt: Array, share: Array) -> None:
    """Updates of the gradient that follow their running `mean` (B, d) call for more drift, and
    those that undo it for less. It advances the mean.

    `moves` are in standard deviations, `learnt` is the share of the variance that they removed,
    and `share` (B) is the drift's part in what the gradient had lost.
    """
    scores = np.vecdot(moves, mean) * share * DRIFT_RATE / moves.shape[1] ** 0.5
    mean[:] = mean * (1 - learnt) + moves
    _shift(p, hy.DRIFT, np.minimum(np.maximum(scores, -0.3), 0.3)[:, None])


def _shift(p: Array, columns: slice, moves: Array) -> None:
    p[:, columns] = np.minimum(np.maximum(p[:, columns] + moves, hy.LOW[columns]), hy.HIGH[columns])


@cache
def _running(m: int) -> Array:
    """(2, m + 1, 1 + m): from both means and m errors to the means before each error and after
    the last, scaled to unit variance.
    """
    poles, t = np.array(POLES)[:, None, None], np.arange(m + 1)
    return np.asarray(np.tril(poles ** abs(t[:, None] - t)) * np.where(t, np.sqrt(1 - poles**2), 1))
