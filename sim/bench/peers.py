"""`auto` against other optimisers on imperfect plants, by the regret of the setpoints applied."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from statistics import geometric_mean

import numpy as np

from reszo_online import Seeker
from reszo_online.arguments import Vector
from sim.bench.optimisers import PEERS, Settings
from sim.bench.tables import LABELS, MISSING, Table, number, runs_of
from sim.bench.tasks import Entry, Results, Task
from sim.imperfections import Imperfections, ImperfectPlant
from sim.plants import Bowl, FibreCoupling, Plant, SolarPanel

RUNS = 3
CYCLES, QUICK_CYCLES = 1000, 200
SOLVED = 1e-6  # regrets below this are equally good
SPANS = {"whole": "the whole run", "last": "the last quarter"}


@dataclass(frozen=True)
class Trial:
    plant: Callable[[int, int], Plant]
    size: int
    flaws: Imperfections


TRIALS = {
    "clean": Trial(Bowl, 6, Imperfections()),
    "noisy": Trial(Bowl, 8, Imperfections(noise=0.02)),
    "drifting": Trial(Bowl, 4, Imperfections(noise=0.005, drift=0.1, drift_period=1500)),
    "jumping": Trial(Bowl, 4, Imperfections(noise=0.005, jump=0.15, jump_every=400)),
    "baseline": Trial(Bowl, 3, Imperfections(noise=0.005, baseline_drift=0.005)),
    "quantised": Trial(Bowl, 3, Imperfections(quantize=1 / 64)),
    "solar": Trial(SolarPanel, 1, Imperfections(noise=0.5)),
    "fibre": Trial(FibreCoupling, 4, Imperfections(noise=0.1, outliers=0.01, drift=0.02)),
}


class Over(Exception):
    """The plant has given its last reading."""


class Run:
    """A plant as every optimiser gets it: inputs in 0..1, and a cost to minimise of order 1."""

    def __init__(self, trial: Trial, seed: int, cycles: int) -> None:
        self._ideal = ideal = trial.plant(trial.size, seed)
        self._plant, self._cycles = ImperfectPlant(ideal, trial.flaws, seed), cycles
        self._idle = np.mean([self._plant.gap(ideal.start, t) for t in range(0, cycles, 10)])
        self._regrets: list[float] = []
        self.start = (ideal.start - ideal.low) / (ideal.high - ideal.low)

    def cost(self, unit: Vector) -> float:
        if len(self._regrets) == self._cycles:
            raise Over
        ideal = self._ideal
        x = ideal.low + (ideal.high - ideal.low) * np.clip(unit, 0, 1)
        self._regrets.append(self._plant.gap(x) / self._idle)
        return float(self._plant.measure(x) / self._idle * (-1 if ideal.maximize else 1))

    def score(self) -> list[float]:
        """Mean regret in each span, where staying at the start scores 1."""
        spans = self._regrets, self._regrets[-self._cycles // 4 :]
        return [max(float(np.mean(regrets)), SOLVED) for regrets in spans]


def tasks(quick: bool, runs: int | None) -> list[Task]:
    """Quick: short runs, and every fourth point of each grid."""
    cycles, count = (QUICK_CYCLES, runs or 1) if quick else (CYCLES, runs or RUNS)
    grids: dict[str, list[Settings]] = {"auto": [{}]}
    grids |= {name: peer.grid[:: 4 if quick else 1] for name, peer in PEERS.items()}
    return [
        Task(
            f"{trial}/{name}",
            partial(_race, trial, name, grid, cycles),
            count,
            partial(best, grid),
        )
        for trial in TRIALS
        for name, grid in grids.items()
    ]


def _race(trial: str, name: str, grid: list[Settings], cycles: int, seed: int) -> list[list[float]]:
    scores = []
    for settings in grid:
        run = Run(TRIALS[trial], seed, cycles)
        with suppress(Over), warnings.catch_warnings(action="ignore"):
            if name == "auto":
                seeker = Seeker(run.start, [(0, 1)] * run.start.size, seed=seed)
                while True:
                    seeker.tell(run.cost(seeker.ask()))
            answer = PEERS[name].minimise(run.cost, run.start.copy(), seed, **settings)
            while True:  # a peer that has finished leaves the plant at its answer
                run.cost(answer)
        scores.append(run.score())
    return scores


def best(grid: list[Settings], runs: list[list[list[float]]]) -> Entry:
    """The grid point is chosen for each span apart, on the very runs that are scored."""
    scores = np.exp(np.log(runs).mean(axis=0))
    return {
        span: {"default": column[0], "tuned": column.min(), "settings": grid[column.argmin()]}
        for span, column in zip(SPANS, scores.T, strict=True)
    }


def tables(results: Results) -> list[Table]:
    return [_table(results, span) for span in SPANS]


def _table(results: Results, span: str) -> Table:
    rows, ratios = [], []
    for name, trial in TRIALS.items():
        auto = results.get(f"{name}/auto", {}).get(span, {}).get("default")
        peers = {peer: results.get(f"{name}/{peer}", {}).get(span) for peer in PEERS}
        cells = [
            f"{number(score['tuned'], 2)} ({number(score['default'], 2)})" if score else MISSING
            for score in peers.values()
        ]
        verdict = MISSING
        tuned = {peer: score["tuned"] for peer, score in peers.items() if score}
        if auto and tuned:
            winner = min(tuned, key=tuned.__getitem__)
            ratios.append(auto / tuned[winner])
            verdict = f"{ratios[-1]:.2f}" + (
                f": {LABELS[winner]} wins" if ratios[-1] > 1.005 else ""
            )
        rows.append([f"{name}, d = {trial.size}", number(auto, 2), *cells, verdict])
    if ratios:
        rows.append(["geometric mean", *[""] * (len(PEERS) + 1), f"{geometric_mean(ratios):.2f}"])
    title = (
        f"Regret over {SPANS[span]}, geometric mean of {runs_of(results.values())}. "
        "Peers are at their best grid point, with their defaults in brackets:"
    )
    header = ["plant", "auto", *(LABELS[peer] for peer in PEERS), "auto / best peer"]
    return Table(f"peers-{span}", title, header, rows)
