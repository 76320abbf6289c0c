"""`auto` with targets on outputs, against optimisers that see the cost, and one that sees all."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from importlib.util import find_spec
from itertools import product
from statistics import geometric_mean

import numpy as np
from scipy.optimize import lsq_linear

from reszo_online import Seeker
from reszo_online.arguments import Vector
from sim.bench.matching_plants import PLANTS, Matching
from sim.bench.optimisers import PEERS, Peer, Settings
from sim.bench.tables import LABELS, MISSING, Table, number, runs_of
from sim.bench.tasks import Entry, Results, Task
from sim.plants.base import generator

RUNS = 5
SOLVED = 1e-4  # regrets below this are equally good
SPANS = {"whole": "the whole run", "last": "the last quarter"}

Misses = Callable[[Vector], Vector]


def _with_targets(misses: Misses, start: Vector, seed: int, outputs: int) -> Vector:
    targets = {f"y{i}": 0.0 for i in range(outputs)}
    seeker = Seeker(start, [(0, 1)] * start.size, targets=targets, seed=seed, dynamics=False)
    while True:
        seeker.tell(outputs=dict(zip(targets, misses(seeker.ask()), strict=True)))


def _cost_alone(cost: Callable[[Vector], float], start: Vector, seed: int) -> Vector:
    seeker = Seeker(start, [(0, 1)] * start.size, seed=seed, dynamics=False)
    while True:
        seeker.tell(cost(seeker.ask()))


def _response_matrix(
    misses: Misses, x: Vector, probe: float, gain: float, damping: float, steps: int
) -> Vector:
    """Measure the Jacobian an input at a time, correct for so many steps, and measure again."""
    eye = np.eye(x.size)
    while True:
        here, probes = misses(x), np.where(x > 0.5, -probe, probe)
        slopes = np.array([misses(x + move) - here for move in np.diag(probes)]).T / probes
        damped = np.vstack([slopes, damping * np.linalg.norm(slopes, 2) * eye])
        for _ in range(steps):
            x = x + gain * lsq_linear(damped, np.r_[-here, 0 * x], (-x, 1 - x), "bvls").x
            here = misses(x)


BY_COST = {
    "auto": Peer(_cost_alone, [{}]),
    **{name: PEERS[name] for name in ("cma-es", "py-bobyqa", "nelder-mead", "spsa")},
}
MATRIX_GRID = [
    dict(zip(("probe", "gain", "damping", "steps"), point, strict=True))
    for point in product((0.01, 0.04), (0.3, 0.8), (0.01, 0.05, 0.3), (3, 10, 1000))
]
GRIDS: dict[str, list[Settings]] = {
    "targets": [{}],
    **{name: peer.grid for name, peer in BY_COST.items()},
    "matrix": MATRIX_GRID,
}
NAMES = LABELS | {"targets": "with targets", "auto": "auto, cost only", "matrix": "response matrix"}


class _Over(Exception):
    """The plant has given its last reading."""


class _Run:
    """Takes inputs in 0..1, and keeps the regret of each setpoint. Staying put scores 1."""

    def __init__(self, plant: Matching, least: float, rng: np.random.Generator) -> None:
        self._plant, self._least, self._rng = plant, least, rng
        self._gap = plant.cost(plant.start) - least
        self.regrets: list[float] = []

    def misses(self, z: Vector) -> Vector:
        plant = self._plant
        if len(self.regrets) == plant.cycles:
            raise _Over
        exact = plant.misses(plant.lower + np.clip(z, 0, 1) * (plant.upper - plant.lower))
        self.regrets.append(max(float(exact @ exact) - self._least, 0.0) / self._gap)
        return self._rng.normal(exact, plant.noise)

    def cost(self, z: Vector) -> float:
        return float((self.misses(z) ** 2).sum()) / self._gap


def tasks(quick: bool, runs: int | None) -> list[Task]:
    """A peer that is not installed is left out. Quick: every fourth grid point."""
    count = runs or (1 if quick else RUNS)
    return [
        Task(f"{plant}/{name}", partial(_race, plant, name, grid[:: 1 + 3 * quick]), count, _best)
        for plant in PLANTS
        for name, grid in GRIDS.items()
        if name not in BY_COST or find_spec(BY_COST[name].module)
    ]


def _race(kind: str, name: str, grid: list[Settings], seed: int) -> list[list[float]]:
    """For each grid point, the regret in each span."""
    plant, scores = PLANTS[kind](generator(seed)), []
    least = plant.least()
    for settings in grid:
        run = _Run(plant, least, generator(seed, 1))
        start = (plant.start - plant.lower) / (plant.upper - plant.lower)
        with suppress(_Over), warnings.catch_warnings(action="ignore"):
            if name == "targets":
                answer = _with_targets(run.misses, start, seed, plant.misses(plant.start).size)
            elif name == "matrix":
                answer = _response_matrix(run.misses, start, **settings)
            else:
                answer = BY_COST[name].minimise(run.cost, start, seed, **settings)
            while True:  # a peer that has finished leaves the plant at its answer
                run.cost(answer)
        spans = run.regrets, run.regrets[-plant.cycles // 4 :]
        scores.append([max(float(np.mean(span)), SOLVED) for span in spans])
    return scores


def _best(runs: list[list[list[float]]]) -> Entry:
    """The grid point is chosen for each span apart, on the very runs that are scored."""
    return dict(zip(SPANS, np.exp(np.log(runs).mean(axis=0)).min(axis=0), strict=True))


def tables(results: Results) -> list[Table]:
    return [_table(results, span) for span in SPANS]


def _table(results: Results, span: str) -> Table:
    rows, ratios = [], []
    for kind, make in PLANTS.items():
        scores = {name: results.get(f"{kind}/{name}", {}).get(span) for name in GRIDS}
        peers = [score for name, score in scores.items() if score and name != "targets"]
        verdict = MISSING
        if scores["targets"] and peers:
            ratios.append(scores["targets"] / min(peers))
            verdict = f"{ratios[-1]:.2f}"
        plant = make(generator(0))
        sizes = f"{plant.start.size} inputs, {plant.misses(plant.start).size} outputs"
        label = f"{kind}: {sizes}, {plant.cycles} readings"
        rows.append([label, *(number(score, 2) for score in scores.values()), verdict])
    if ratios:
        rows.append(["geometric mean", *[""] * len(GRIDS), f"{geometric_mean(ratios):.2f}"])
    title = (
        f"Regret over {SPANS[span]}, geometric mean of {runs_of(results.values())}. "
        "Peers are at their best grid point:"
    )
    header = ["plant", *(NAMES[name] for name in GRIDS), "with targets / best other"]
    return Table(f"matching-{span}", title, header, rows)
