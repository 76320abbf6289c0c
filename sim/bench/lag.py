"""`auto` against tuned peers on plants that do not settle within a cycle."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from itertools import count, product
from statistics import geometric_mean

import numpy as np

from reszo_online import Seeker
from reszo_online.arguments import Vector
from sim.bench.optimisers import PEERS, Cost, Settings
from sim.bench.peers import SPANS, Over, Run, Trial, best
from sim.bench.tables import MISSING, Table, number, runs_of
from sim.bench.tasks import Results, Task
from sim.imperfections import Imperfections
from sim.plants import Bowl, Fermenter, Kiln, Reactor, Turbine, WindFarm

RUNS = 3
CYCLES, QUICK_CYCLES = 2500, 300

# The noise is about half a percent of the start's gap.
TRIALS = {
    "dead-time": Trial(Bowl, 3, Imperfections(noise=0.005, dead_time=8)),
    "actuators": Trial(Bowl, 3, Imperfections(noise=0.005, lag=6)),
    "meter": Trial(Bowl, 3, Imperfections(noise=0.005, sample_every=5)),
    "kiln": Trial(Kiln, 2, Imperfections(noise=1.0)),
    "reactor": Trial(Reactor, 2, Imperfections(noise=0.0012)),
    "fermenter": Trial(Fermenter, 1, Imperfections(noise=0.045)),
    "turbine": Trial(Turbine, 2, Imperfections(noise=1.5)),
    "farm": Trial(WindFarm, 3, Imperfections(noise=0.017)),
}


def _auto(cost: Cost, start: Vector, seed: int, dynamics: bool = True) -> None:
    seeker = Seeker(start, [(0, 1)] * start.size, dynamics=dynamics, seed=seed)
    while True:
        seeker.tell(cost(seeker.ask()))


def _held(cost: Cost, hold: int) -> Cost:
    """Keep each setpoint for so many cycles, and take the mean of the last third."""
    return lambda x: float(np.mean([cost(x) for _ in range(hold)][-hold // 3 :]))


def _held_auto(cost: Cost, start: Vector, seed: int, hold: int) -> None:
    _auto(_held(cost, hold), start, seed, dynamics=False)


def _held_spsa(cost: Cost, start: Vector, seed: int, hold: int, **settings: float) -> None:
    PEERS["spsa"].minimise(_held(cost, hold), start, seed, **settings)


def _classic(
    cost: Cost, start: Vector, seed: int, period: float, size: float, gain: float, phase: float
) -> None:
    """A sine on each input, a high-pass filter, demodulation and an integrator.

    The gain is per period, and the phase, in turns, makes up for the plant's delay.
    """
    rates = 2 * np.pi / period * (1 + 0.7 * np.arange(start.size) / start.size)
    x, level = start, cost(start)
    for cycle in count():
        change = cost(x + size * np.sin(rates * cycle)) - level
        level += change / period
        wave = np.sin(rates * (cycle - phase * period))
        x = np.clip(x - gain / period * 2 / size * change * wave, size, 1 - size)


def _grid(**axes: tuple[float, ...]) -> list[Settings]:
    return [dict(zip(axes, point, strict=True)) for point in product(*axes.values())]


METHODS: dict[str, tuple[str, Callable[..., None], list[Settings]]] = {
    "auto": ("auto", _auto, [{}]),
    "classic-es": (
        "classic ES",
        _classic,
        _grid(period=(30, 90, 270), size=(0.01, 0.04), gain=(0.01, 0.04), phase=(0, 0.12)),
    ),
    "held-spsa": ("SPSA, held", _held_spsa, _grid(hold=(12, 24, 48), a=(0.2, 0.6), c=(0.01, 0.04))),
    "held-auto": ("auto, held", _held_auto, _grid(hold=(6, 12, 24, 48, 96))),
}


def tasks(quick: bool, runs: int | None) -> list[Task]:
    """Quick: short runs, and every fourth point of each grid."""
    cycles, seeds = (QUICK_CYCLES, runs or 1) if quick else (CYCLES, runs or RUNS)
    grids = {name: grid[:: 4 if quick else 1] for name, (_, _, grid) in METHODS.items()}
    return [
        Task(
            f"{trial}/{name}", partial(race, trial, name, grid, cycles), seeds, partial(best, grid)
        )
        for trial in TRIALS
        for name, grid in grids.items()
    ]


def race(trial: str, name: str, grid: list[Settings], cycles: int, seed: int) -> list[list[float]]:
    scores = []
    for settings in grid:
        run = Run(TRIALS[trial], seed, cycles)
        with suppress(Over):
            METHODS[name][1](run.cost, run.start.copy(), seed, **settings)
        scores.append(run.score())
    return scores


def tables(results: Results) -> list[Table]:
    return [_table(results, span) for span in SPANS]


def _table(results: Results, span: str) -> Table:
    rows, ratios = [], []
    for name, trial in TRIALS.items():
        auto, *peers = (results.get(f"{name}/{m}", {}).get(span, {}).get("tuned") for m in METHODS)
        ratio = MISSING
        if auto and any(peers):
            ratios.append(auto / min(filter(None, peers)))
            ratio = f"{ratios[-1]:.2f}"
        rows.append([f"{name}, d = {trial.size}", *(number(x, 2) for x in (auto, *peers)), ratio])
    if ratios:
        rows.append(["geometric mean", *[""] * len(METHODS), f"{geometric_mean(ratios):.2f}"])
    title = (
        f"Regret over {SPANS[span]}, geometric mean of {runs_of(results.values())}. "
        "Peers are at their best grid point:"
    )
    header = ["plant", *(label for label, _, _ in METHODS.values()), "auto / best peer"]
    return Table(f"lag-{span}", title, header, rows)
