"""`auto` against other optimisers when a run has only 60 to 120 readings."""

import time
import warnings
from contextlib import suppress
from functools import partial
from importlib.util import find_spec
from statistics import geometric_mean

import numpy as np

from reszo_online import Seeker
from reszo_online.arguments import Vector
from sim.bench.optimisers import PEERS, Cost, Peer, Settings
from sim.bench.short_plants import RIGS, Rig
from sim.bench.tables import LABELS, MISSING, Table, number, runs_of
from sim.bench.tasks import Entry, Results, Task
from sim.plants.base import generator

RUNS = 3
SOLVED = 1e-4  # regrets below this are equally good
SPANS = {"whole": "the whole run", "last": "the last quarter"}


def _auto(cost: Cost, start: Vector, seed: int) -> Vector:
    seeker = Seeker(start, [(0, 1)] * start.size, seed=seed, dynamics=False)
    while True:
        seeker.tell(cost(seeker.ask()))


def _xopt(cost: Cost, start: Vector, seed: int, **settings: object) -> Vector:
    """Bayesian optimisation by the upper confidence bound, from the start and d points near it."""
    import pandas
    import torch
    from xopt import VOCS
    from xopt.generators.bayesian import UpperConfidenceBoundGenerator

    torch.manual_seed(seed)
    torch.set_num_threads(1)
    names = [f"x{i}" for i in range(start.size)]
    vocs = VOCS(variables={name: [0.0, 1.0] for name in names}, objectives={"cost": "MINIMIZE"})
    optimiser = UpperConfidenceBoundGenerator(vocs=vocs, **settings)
    near = start + np.random.default_rng(seed).uniform(-0.1, 0.1, (start.size, start.size))
    points, count = [start, *np.clip(near, 0, 1)], 0
    while True:
        rows = [dict(zip(names, x, strict=True), cost=cost(x)) for x in points]
        optimiser.add_data(pandas.DataFrame(rows, index=range(count, count + len(rows))))
        count += len(rows)
        points = [np.array([point[name] for name in names]) for point in optimiser.generate(1)]


CONTENDERS = {
    "auto": Peer(_auto, [{}]),
    **{name: PEERS[name] for name in ("cma-es", "py-bobyqa", "nelder-mead", "spsa")},
    "xopt": Peer(_xopt, [{"turbo_controller": "optimize"}], "xopt"),
}
NAMES = LABELS | {"xopt": "Xopt Bayesian"}


class _Over(Exception):
    """The plant has given its last reading."""


class _Run:
    """Gives readings of order 1, and keeps the regret of each setpoint. Staying put scores 1."""

    def __init__(self, rig: Rig, rng: np.random.Generator) -> None:
        self._rig, self._rng, self._gap = rig, rng, rig.cost(rig.start) - rig.least
        self.regrets: list[float] = []

    def cost(self, x: Vector) -> float:
        rig = self._rig
        if len(self.regrets) == rig.readings:
            raise _Over
        cost = rig.cost(np.clip(x, 0, 1))
        self.regrets.append((cost - rig.least) / self._gap)
        gain, offset = self._rng.normal([1, 0], [rig.relative_noise, rig.noise])
        return float(gain * cost / self._gap + offset)


def tasks(quick: bool, runs: int | None) -> list[Task]:
    """A peer that is not installed is left out. Quick: no Xopt, and every fourth grid point."""
    grids = {
        name: peer.grid[:: 4 if quick else 1]
        for name, peer in CONTENDERS.items()
        if find_spec(peer.module) and not (quick and name == "xopt")
    }
    count = runs or (1 if quick else RUNS)
    return [
        Task(f"{rig}/{name}", partial(_race, rig, name, grid), count, _best)
        for rig in RIGS
        for name, grid in grids.items()
    ]


def _race(plant: str, name: str, grid: list[Settings], seed: int) -> list[list[float]]:
    """For each grid point: the regret in each span, and the seconds that a reading took."""
    rig, scores = RIGS[plant](generator(seed)), []
    for settings in grid:
        run, began = _Run(rig, generator(seed, 1)), time.process_time()
        with suppress(_Over), warnings.catch_warnings(action="ignore"):
            answer = CONTENDERS[name].minimise(run.cost, rig.start.copy(), seed, **settings)
            while True:  # a peer that has finished leaves the plant at its answer
                run.cost(answer)
        spans = run.regrets, run.regrets[-rig.readings // 4 :]
        seconds = max(time.process_time() - began, 1e-6) / rig.readings
        scores.append([*(max(float(np.mean(span)), SOLVED) for span in spans), seconds])
    return scores


def _best(runs: list[list[list[float]]]) -> Entry:
    """The grid point is chosen for each span apart, on the very runs that are scored."""
    whole, last, seconds = np.exp(np.log(runs).mean(axis=0)).T
    return {"whole": whole.min(), "last": last.min(), "seconds": float(np.median(seconds))}


def tables(results: Results) -> list[Table]:
    return [_table(results, span) for span in SPANS]


def _table(results: Results, span: str) -> Table:
    rows, ratios = [], []
    for plant, make in RIGS.items():
        scores = {name: results.get(f"{plant}/{name}", {}).get(span) for name in CONTENDERS}
        peers = [score for name, score in scores.items() if score and name != "auto"]
        verdict = MISSING
        if scores["auto"] and peers:
            ratios.append(scores["auto"] / min(peers))
            verdict = f"{ratios[-1]:.2f}"
        rig = make(generator(0))
        label = f"{plant}, d = {rig.start.size}, {rig.readings} readings"
        rows.append([label, *(number(score, 2) for score in scores.values()), verdict])
    if ratios:
        rows.append(["geometric mean", *[""] * len(CONTENDERS), f"{geometric_mean(ratios):.2f}"])
        if span == "whole":
            rows.append(["ms a reading", *(_time(results, name) for name in CONTENDERS), ""])
    title = (
        f"Regret over {SPANS[span]}, geometric mean of {runs_of(results.values())}. "
        "Peers are at their best grid point:"
    )
    header = ["plant", *(NAMES[name] for name in CONTENDERS), "auto / best peer"]
    return Table(f"short-{span}", title, header, rows)


def _time(results: Results, name: str) -> str:
    seconds = [entry["seconds"] for rig in RIGS if (entry := results.get(f"{rig}/{name}"))]
    return number(1e3 * geometric_mean(seconds), 2) if seconds else MISSING
