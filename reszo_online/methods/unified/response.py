"""The response R of each hypothesis. It filters the regressors, and never the readings.

setpoint → dead time → play → lag or ringing → map → lag → reading
                            └→ transients, which are differences along a chain of lags
"""

from functools import cache

import numpy as np

from reszo_online.arguments import Vector
from reszo_online.methods.unified import hypotheses as hy
from reszo_online.methods.unified.arrays import Array
from reszo_online.methods.unified.layout import CHAIN, Layout
from reszo_online.methods.unified.record import Record

LONGEST_BLUR = 150  # cycles


def at_rest(layout: Layout, point: Vector, count: int) -> Array:
    """The memory of a response (B, ·): the load behind the play, the lag with its ringing, the
    chain's further links, and the spread of the lagged setpoints about their mean.
    """
    memory = np.r_[point, point, 0 * point, np.tile(point, CHAIN - 2), 0 * layout.half]
    return np.tile(memory, (count, 1))


def regressors(
    layout: Layout, p: Array, memory: Array, record: Record, first: int, last: int, centre: Vector
) -> tuple[Array, Array]:
    """The rows (B, m, n) of these cycles, with the map's columns filled, and each one's squared
    distance from the centre (B, m). It advances `memory`.
    """
    d, rows = layout.size, np.empty((len(p), last - first, layout.states))
    if not layout.dynamics:
        rows[:, :, layout.g] = a = record.points[record.rows(first, last)] - centre
        rows[:, :, layout.H] = layout.products(a) * layout.half
        return rows, np.vecdot(a, a)[None]
    x = _arrived(p, memory[:, :d], record, first, last)
    poles = np.exp(-np.exp(-p[:, hy.LAG : hy.DIRECT]))
    lag, before = _lag_matrix(poles[:, 0], last - first), memory[:, d : 2 * d].copy()
    if p[:, hy.RING].any():
        state = before + 1j * memory[:, 2 * d : 3 * d]
        ringing = _lag_matrix(poles[:, 0] * np.exp(1j * p[:, hy.RING]), last - first)
        lagged = _follow(ringing, state, x).real
        memory[:, d : 2 * d], memory[:, 2 * d : 3 * d] = state.real, state.imag
    else:
        lagged = _follow(lag, memory[:, d : 2 * d], x)
    # A lag after the map sees the mean of the squares, which is the squared mean and the spread.
    moves = x - np.concatenate([before[:, None], lagged[:, :-1]], 1)
    spread = _follow(lag, memory[:, (1 + CHAIN) * d :], layout.products(moves) * poles[:, :1, None])
    if layout.transients:
        T = rows[:, :, layout.T]
        T[:, :, :d], link = x - lagged, lagged
    if layout.transients > 1:
        T[:, :, d : 2 * d] = record.points[record.rows(first, last)] - x
        tail = _lag_matrix(poles[:, 1], last - first)
        for k in range(2, CHAIN):
            following = _follow(tail, memory[:, (k + 1) * d : (k + 2) * d], link)
            T[:, :, k * d : (k + 1) * d], link = link - following, following
    x, lagged, direct = x - centre, lagged - centre, p[:, hy.DIRECT, None, None]
    late, prompt = layout.products(lagged) + p[:, hy.SIDE, None, None] * spread, layout.products(x)
    rows[:, :, layout.g] = lagged + direct * (x - lagged)
    rows[:, :, layout.H] = (late + direct * (prompt - late)) * layout.half
    return rows, np.maximum(late @ layout.diagonal, abs(direct[:, 0]) * (prompt @ layout.diagonal))


def waits(p: Array) -> Array:
    """(B) The cycles for which a move blurs the readings."""
    return np.minimum(p[:, hy.DEAD].max(1) + np.exp(p[:, hy.LAG : hy.DIRECT]).sum(1), LONGEST_BLUR)  # type: ignore[no-any-return]


def unsettled(p: Array, record: Record, first: int, last: int) -> Array:
    """The sum of the squared moves (B, m) that may still be on their way in each cycle."""
    wait = waits(p).astype(int)
    points = record.points[record.rows(first - wait.max() - 1, last)]
    moves = points[1:] - points[:-1]
    path = np.vecdot(moves, moves).cumsum()
    now = np.arange(path.size - (last - first), path.size)
    return np.asarray(path[now] - path[now - wait[:, None]])


def gains(layout: Layout, p: Array, z: Array) -> Array:
    """The transfer functions (B, frequencies, 1 + transients) at these values of z⁻¹."""
    poles = np.exp(-np.exp(-p[:, hy.LAG : hy.DIRECT].T))[:, :, None]
    lag, tail = (1 - poles) / (1 - poles * z)
    early = z ** -p[:, hy.DEAD].mean(1, keepdims=True) - 1
    chain = [1 - lag, early, *(lag * tail**k * (1 - tail) for k in range(CHAIN - 2))]
    return np.stack([lag + p[:, hy.DIRECT, None] * (1 - lag), *chain[: layout.transients]], -1)


def _arrived(p: Array, load: Array, record: Record, first: int, last: int) -> Array:
    """The setpoints (B, m, d) after the dead time and the play."""
    d, dead = load.shape[1], p[:, None, hy.DEAD]
    whole = dead.astype(int)
    index = (record.rows(first, last)[:, None] - whole) * d + np.arange(d)
    x: Array = record.points.take(index, mode="wrap")
    x += (dead - whole) * (record.points.take(index - d, mode="wrap") - x)
    if p[:, hy.PLAY].any():
        at, low, high = load, x - p[:, hy.PLAY, None, None], x + p[:, hy.PLAY, None, None]
        for i in range(last - first):
            x[:, i] = at = np.minimum(np.maximum(at, low[:, i]), high[:, i])
    load[:] = x[:, -1]
    return x


@cache
def _ages(m: int) -> tuple[Array, Array]:
    ages = np.arange(1, m + 1)[:, None] - np.arange(m + 1)
    return np.where(ages < 0, m + 1, ages), np.arange(m + 2)


def _lag_matrix(pole: Array, m: int) -> Array:
    """(B, m, 1 + m): from a first-order lag's state and its next m inputs to its outputs."""
    ages, exponents = _ages(m)
    powers = pole[:, None] ** exponents
    powers[:, -1] = 0
    matrix: Array = (powers * (1 - pole)[:, None]).take(ages, 1)
    matrix[:, :, 0] = powers[:, 1:-1]
    return matrix


def _follow(matrix: Array, state: Array, inputs: Array) -> Array:
    outputs: Array = matrix @ np.concatenate([state[:, None], inputs], 1)
    state[:] = outputs[:, -1]
    return outputs
