"""Two classic methods, tuned for one random plant. A whole grid runs side by side in one pass."""

from collections.abc import Callable, Generator
from itertools import count, product

import numpy as np

from sim.plants.random import RandomPlant
from sim.plants.random.traits import Array, stream

# Yields setpoints in 0..1, a row for each point of the grid, and is sent their costs.
Runs = Generator[Array, Array, None]
Peer = Callable[[Array, Array, np.random.Generator], Runs]

LONGEST_STEP = 0.1  # of SPSA; without it one spike would throw the run away


def _clip(x: Array, low: float | Array = 0.0, high: float | Array = 1.0) -> Array:
    return np.minimum(np.maximum(x, low), high)  # np.clip takes longer to call than to work


def _classic(start: Array, grid: Array, rng: np.random.Generator) -> Runs:
    """As the classic method of the suite `lag`, with no step longer than the sine's amplitude."""
    period, size, gain, phase = grid.T[:, :, None]
    rates = 2 * np.pi / period * (1 + 0.7 * np.arange(start.size) / start.size)
    # Turning a phasor is cheaper than taking two sines in each cycle.
    turn, delay = np.exp(1j * rates), np.exp(-1j * rates * phase * period)
    wave, pace = np.ones_like(turn), gain / period * 2 / size
    x = np.tile(start, (len(grid), 1))
    level = (yield x)[:, None]
    while True:
        change = (yield _clip(x + size * wave.imag))[:, None] - level
        level = level + change / period
        x = _clip(x - _clip(pace * change * (wave * delay).imag, -size, size))
        wave *= turn


def _held_spsa(start: Array, grid: Array, rng: np.random.Generator) -> Runs:
    """Each side of a pair is held, and its cost is the mean of the last third of the hold."""
    hold, size, gain, decay = grid.T
    counted = np.ceil(hold / 3)
    x, difference = np.tile(start, (len(grid), 1)), np.zeros(len(grid))
    signs = rng.choice([-1.0, 1.0], x.shape)
    for cycle in count():
        pair, within = np.divmod(cycle, 2 * hold)
        side = np.where(within < hold, 1.0, -1.0)
        cost = yield _clip(x + (side * size)[:, None] * signs)
        difference += side * cost * (within % hold >= hold - counted)
        done = np.flatnonzero(within == 2 * hold - 1)
        if done.size:
            step = gain / (1 + pair / 20) ** decay * difference / counted / (2 * size)
            step = _clip(step[done, None], -LONGEST_STEP, LONGEST_STEP)
            x[done], difference[done] = _clip(x[done] - step * signs[done]), 0
            signs[done] = np.where(rng.random((done.size, start.size)) < 0.5, -1.0, 1.0)


def _grid(*axes: tuple[float, ...]) -> Array:
    return np.array(list(product(*axes)), dtype=float)


SIZES, GAINS = (0.008, 0.02, 0.05), (0.001, 0.003, 0.01, 0.03, 0.1)
PEERS: dict[str, tuple[Peer, Array]] = {
    "classic-es": (_classic, _grid((6, 12, 25, 50, 100, 200), SIZES, GAINS, (0, 0.12, 0.25))),
    "held-spsa": (_held_spsa, _grid((1, 3, 6, 12, 24, 48), SIZES, GAINS, (0, 0.6))),
}


def race(plant: RandomPlant, peer: Peer, grid: Array, rng: np.random.Generator) -> Array:
    """The regret in each span, for each point of the grid. The peer is told the cost's scale."""
    span, gaps = plant.high - plant.low, np.empty((plant.cycles, len(grid)))
    runs = peer((plant.start - plant.low) / span, grid, rng)
    units = next(runs)
    for cycle in range(plant.cycles):
        x = plant.low + span * units
        gaps[cycle] = plant.gap(x)
        units = runs.send(plant.read(x) / plant.scale)
    return plant.regret(gaps)


def tuned(name: str, seed: int, cycles: int | None) -> list[float]:
    """Choose a grid point for each span on other noise, and score it on `auto`'s."""
    peer, grid = PEERS[name]
    trials = race(RandomPlant(seed, 1, cycles), peer, grid, stream(seed, name, 1))
    scores = race(RandomPlant(seed, 0, cycles), peer, grid[trials.argmin(1)], stream(seed, name, 0))
    return [float(score) for score in scores.diagonal()]
