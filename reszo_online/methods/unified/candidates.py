"""The hypotheses that a review tries."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.random import Generator

from reszo_online.methods.unified import hypotheses as hy
from reszo_online.methods.unified.arrays import Array
from reszo_online.methods.unified.record import Record

DELAYS = 64  # cycles, up to which dead times are read from the record
WORK = 6000  # cycles times inputs, at most
STRETCH = 80  # cycles over which the slopes are then taken to be constant


# What a review tries, in these shares.
TUNED, RETUNED, RESPONSE, SURROUNDINGS, PLAIN, STRETCHED, DELAYED = range(7)
ROLES = np.repeat(range(7), [5, 1, 6, 2, 1, 2, 3])


def vary(
    rng: Generator, parents: Array, drawn: Array, delays: Array | None, dynamics: bool
) -> Array:
    """The first parent as it is, and a candidate from each other. `drawn` is from the prior."""
    role, p = np.resize(rng.permutation(ROLES), len(parents))[:, None], parents.copy()
    role = role if dynamics else np.where(role == RESPONSE, SURROUNDINGS, RETUNED)
    around = np.zeros(p.shape[1], bool)
    around[hy.SURROUNDINGS] = True
    p = np.where(np.where(around, role == RETUNED, role == TUNED), hy.mutate(rng, p, 0.7), p)
    p = np.where(np.where(around, role == SURROUNDINGS, role == RESPONSE), drawn, p)
    for row, kind in zip(p, role[:, 0].tolist(), strict=True):
        # A parent with the wrong response has booked the inputs' slow effects to the baseline.
        if kind in (RESPONSE, STRETCHED, DELAYED):
            row[hy.COLOUR : hy.WALK : 2] -= rng.uniform(0, 2.5, 2) * (rng.random() < 0.7)
        if kind == PLAIN:  # a part of the response may have fitted by chance
            first = hy.KICK * rng.integers(2)
            row[first : hy.COLOUR] = hy.PLAIN[first:]
        elif kind == STRETCHED:  # the only way to a lag that is longer than any probe
            row[hy.LAG] = max(row[hy.LAG], 1) + rng.uniform(0.5, 2.5)
            row[hy.DIRECT : hy.COLOUR] = hy.PLAIN[hy.DIRECT :]
        elif kind == DELAYED and delays is not None:  # chance would not find many at once
            row[hy.DEAD], row[: hy.COLOUR] = delays[rng.integers(2)], hy.PLAIN
            row[hy.LAG], row[hy.TAIL] = rng.uniform(-2, 1), rng.uniform(0, 2)
            row[hy.KICK : hy.RING] = -rng.uniform(0, 3, 2).cumsum()
    # Behind a longer lag, the same readings take a steeper map.
    p[:, hy.SIGNAL] += rng.random(len(p)) * np.maximum(p[:, hy.LAG] - parents[:, hy.LAG].clip(1), 0)
    p[:, : hy.DEAD.start], p[0] = p[:, : hy.DEAD.start].clip(hy.LOW, hy.HIGH), parents[0]
    return p


def add_warps(rng: Generator, p: Array) -> None:
    u, warps = rng.random(len(p)), p[1:, hy.WARP]
    moves = (
        np.where(warps, 1, 3) * rng.standard_t(2, len(warps)) * (u[1:] < np.where(warps, 0.6, 0.35))
    )
    warps[:] = ((warps + moves) * (u[1:] > 0.2)).clip(hy.LOW[hy.WARP], hy.HIGH[hy.WARP])
    warps[abs(warps) < 1.5] = 0


def dead_times(record: Record, first: int) -> Array:
    """The delays (2, d) at which the inputs' moves best explain the readings' changes: one for
    each input, and one for all.

    The inputs are fitted in turn, each to what the others leave.
    """
    first = max(first, record.count - WORK // record.start.size)
    changes = np.nan_to_num(np.diff(record.values[record.rows(first, record.count), 0]))
    changes = changes.clip(*np.percentile(changes, [2, 98]))
    moves = np.diff(record.points[record.rows(first - DELAYS + 1, record.count)], axis=0)
    parts = 1 + changes.size // STRETCH
    used, tried = changes.size // parts * parts, max(4, changes.size // 3)
    late = sliding_window_view(moves, changes.size, 0)[::-1][:tried, :, :used].transpose(1, 0, 2)
    late = late.reshape(*late.shape[:2], parts, -1)  # (d, delays, parts, cycles)
    late = late / np.sqrt(np.vecdot(late, late) + 1e-30)[..., None]
    left = changes[:used].reshape(parts, -1)
    left = left / (left.std(1, keepdims=True) + 1e-300)
    fitted, delays = np.zeros((len(late), *left.shape)), np.zeros(len(late))
    common = (np.vecdot(late, left) ** 2).sum((0, 2)).argmax()
    for i in [*range(len(late))] * 3:
        left = left + fitted[i]
        gains = np.vecdot(late[i], left)
        delays[i] = best = np.vecdot(gains, gains).argmax()
        fitted[i] = gains[best, :, None] * late[i, best]
        left = left - fitted[i]
    return np.array([delays, np.full_like(delays, common)])
