"""A hypothesis: all that the model is not linear in. It is one row of these columns.

Times and deviations are logarithms, and deviations are relative to the white noise.
"""

import math

import numpy as np
from numpy.random import Generator

from reszo_online.methods.unified.arrays import Array
from reszo_online.methods.unified.settings import Settings

# Each column's least value, greatest value and step in a mutation.
_COLUMNS = np.array(
    [
        (-3, 6.5, 1),  # LAG: the time constant
        (0, 6.5, 1),  # TAIL: that of the slow transients
        (-1, 1, 0.4),  # DIRECT: the share of the response that comes at once
        (0, 1, 0.7),  # SIDE: 0 if the lag comes before the map, and 1 if it follows
        (-6, 1, 3),  # KICK: the size of the quick transients
        (-7, 1, 3),  # SLOW: that of the slow transients
        (0, 2, 0),  # RING: radians a cycle
        (0, 0.06, 0),  # PLAY: the backlash either way, in spans
        (-6, 1, 2),  # BLUR: the share of a move's effect whose timing is unknown
        (-4, 3, 2),  # COLOUR: a cycle's share of the correlated noise,
        (0, 7, 2),  # MEMORY: and its time constant
        (-12, 3, 2),  # TREND: a cycle's change in the baseline's slope
        (-25, -3, 2),  # WALK: a cycle's random move of the optimum, in spans,
        (-30, -7, 2),  # ACCELERATION: and the random change in its velocity
        (-25, 4, 1.5),  # MISFIT: the Hessian's relative change over a span
        (1, 22, 2),  # SIGNAL: the size of the curvature before any reading,
        (-12, 3, 1),  # DISTANCE: and the slope's over that
        (-25, 25, 0),  # WARP: the log of the cost's steepness at its top over that at its foot
    ]
)
LAG, TAIL, DIRECT, SIDE, KICK, SLOW, RING, PLAY, BLUR = range(9)
COLOUR, MEMORY, TREND, WALK, ACCELERATION, MISFIT, SIGNAL, DISTANCE, WARP = range(9, 18)
DEAD = slice(18, None)  # each input's dead time, in cycles
SURROUNDINGS, DRIFT = slice(COLOUR, DEAD.start), slice(WALK, MISFIT)
LOW, HIGH, _STEPS = _COLUMNS.T
PLAIN = -3, 0, 0, 1, -5, -6, 0, 0, -6  # the response of a plant that answers at once
LONGEST_DEAD = 120
ALIKE = 0.3  # responses that are less far `apart` are taken for one
KINDS = 6  # of response: instant, late, lagging, lagging or ringing, and two with transients


def draw(rng: Generator, count: int, size: int, longest: float, s: Settings) -> Array:
    """From the prior, each kind in turn. `longest` is the greatest time constant."""
    p, u = np.zeros((count, DEAD.start + size)), rng.random((12, count))
    kind = (rng.integers(KINDS) + np.arange(count)) % KINDS
    late, kicks = (kind >= 1) & (kind <= 3), kind >= 4
    top, bottom = math.log(longest), math.log(max(0.75, (s.response_time or 0) / 10))
    lag = np.where(kicks & (u[1] < 0.3), 2 * u[0] - 1, bottom + (top - bottom) * u[0])
    p[:, LAG] = np.where(kind <= 1, -3 + 3.5 * u[0] * kind, lag)
    p[:, TAIL] = top - (top - np.maximum(p[:, LAG] - 1, 0.3)) * u[2]
    dead = (
        u[3] ** np.where(kind == 1, 1, 2)
        * np.maximum(min(longest, 12), longest * u[1] - 10)
        * late
        * ((kind == 1) | (u[11] < 0.7))
    )
    unequal = np.where(u[4, :, None] < 0.3, rng.random((count, size)), 1)
    p[:, DEAD] = np.round(np.minimum(dead, LONGEST_DEAD)[:, None] * unequal)
    p[:, KICK] = np.where(kicks | late & (u[6] < 0.3), 1.8 * u[5] - 1.5, np.where(late, -3, -5))
    p[:, SLOW] = np.where(u[10] < 0.4, p[:, KICK] - u[10], -6)
    p[:, DIRECT] = (kind == 5) * np.where(u[6] < 0.5, 1, 4 * u[6] - 3)
    p[:, SIDE] = np.where(kicks, 1, np.clip(2 * u[7] - 0.3, 0, 1))
    p[:, RING] = s.ringing * ((kind == 3) & (u[8] < 0.3)) * (0.2 + 4 * u[8])
    p[:, PLAY] = s.play * ((kind == 0) & (u[9] < 0.6)) * u[9] / 16
    p[:, BLUR] = np.where(late & (u[9] < 0.6), -4 * u[9], -5)
    usual = -2, 4, -5, s.walk, s.acceleration, *np.log([s.misfit, 5000 / size, s.distance])
    spread = 1, 1.5, 1.5, 0.5, 0.5, 0.5, 1.5, 0.3
    p[:, COLOUR:WARP] = usual + rng.standard_normal((count, len(usual))) * spread
    p[:, DRIFT] += rng.uniform(0, 4, (count, 1)) * (rng.random((count, 1)) < 0.3)
    exact = rng.uniform(0, 8, (count, 1)) * (rng.random((count, 1)) < 0.15)
    p[:, WALK:DISTANCE] += exact * [-1, -1, -1, 1]
    return p


def mutate(rng: Generator, p: Array, amount: float) -> Array:
    """Some columns of each row take a step, which is now and then long."""

    def steps(columns: int, share: float) -> Array:
        return rng.standard_t(3, (len(p), columns)) * (rng.random((len(p), columns)) < share)

    p, size = p.copy(), p[:, DEAD].shape[1]
    width = np.minimum(amount * (0.5 + 0.3 * np.exp(p[:, LAG]) + p[:, DEAD].max(1)), 3)[:, None]
    dead = p[:, DEAD] + width * (steps(1, 0.3) + 2 * steps(size, 0.2 / size))
    p[:, DEAD] = dead.clip(0, LONGEST_DEAD)
    step = amount * steps(DEAD.start, 0.35)
    p[:, RING:BLUR] *= np.exp(0.4 * step[:, RING:BLUR].clip(-5, 5))  # zero stays zero
    p[:, : DEAD.start] = (p[:, : DEAD.start] + _STEPS * step).clip(LOW, HIGH)
    if amount > 0.5:  # some drop a part of the response, which may only have fitted by chance
        drops = rng.random((len(p), COLOUR)) < 0.4 * (rng.random((len(p), 1)) < 0.25)
        p[:, :COLOUR] = np.where(drops, PLAIN, p[:, :COLOUR])
        p[drops[:, SIDE], DEAD] = np.round(np.median(p[drops[:, SIDE], DEAD], 1, keepdims=True))
    return p


def log_prior(p: Array, s: Settings) -> Array:
    """Favours a plain, quick, still plant, and is slow to blame the baseline for the inputs."""
    over = np.maximum(p[:, [TREND, COLOUR, LAG, KICK, SLOW, BLUR, SIGNAL]] + _FREE, 0)
    penalty = 0.25 * (over[:, :2] ** 2).sum(1) + over[:, 2:] @ [0.15, 0.15, 0.5, 0.2, 0.3]
    penalty += 0.05 * p[:, DEAD].max(1) + 2 * (p[:, RING:BLUR] > 0).sum(1)
    penalty += np.minimum(2 * abs(p[:, WARP]), 10) + np.maximum(4 - p[:, SIGNAL], 0)
    penalty += over[:, 5] * p[:, TAIL] / 3  # a long blur would explain anything
    penalty += 0.5 * (np.maximum(p[:, DRIFT] + [7, 10.5], 0) ** 2).sum(1)  # too fast to follow
    dead = p[:, DEAD]  # each that differs from the rest is one more thing fitted
    penalty += 0.8 * np.minimum(abs(dead - np.median(dead, 1, keepdims=True)), 1).sum(1)
    off = p[:, WALK:SIGNAL] - [s.walk, s.acceleration, math.log(s.misfit)]
    penalty += np.log1p(off**2 / 4).sum(1)
    if s.response_time is not None:
        penalty += 2 * np.log(_settling(p) / (1 + s.response_time)) ** 2
    return np.asarray(-penalty)


_FREE = np.array([4, 1, 0, 3, 4, 4, -10])  # minus the value up to which each costs nothing


def apart(p: Array, other: Array) -> Array:
    """How far each row's response is from another's. About 1 is a different kind."""
    kicks = abs(p[:, KICK:RING].clip(-3) - other[KICK:RING].clip(-3)).max(1) / 3
    times = abs(np.log(_settling(p) / _settling(other[None]))) * 0.6
    return np.asarray(times + kicks + abs(p[:, DEAD] - other[DEAD]).mean(1) / 2)


def _settling(p: Array) -> Array:
    return np.asarray(1 + p[:, DEAD].max(1) + 2.3 * np.exp(p[:, LAG]))
