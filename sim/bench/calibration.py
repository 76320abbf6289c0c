"""How often the optimum lies within two of `diagnostics.uncertainty` of the estimate."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from reszo_online import Seeker
from reszo_online.arguments import Vector
from sim.bench.tables import MISSING, Table, number
from sim.bench.tasks import Entry, Results, Task
from sim.plants.base import generator

AGES = (100, 400, 1500)  # readings after which the error bars are judged
JUDGED = 60  # inputs, over all runs of a case


def _bowl(u: Vector) -> float:
    return float(u @ u)


@dataclass(frozen=True)
class Case:
    size: int
    noise: float  # as a share of the start's gap
    # Of the miss, turned and stretched to a length of 1 at the start.
    cost: Callable[[Vector], float] = _bowl
    condition: float = 10.0
    colour: float = 0.0  # the correlation of one reading's noise with the next's
    drift: float = 0.0  # of the optimum, in spans a cycle


CASES = {
    "bowl, d = 1": Case(1, 0.02),
    "bowl, d = 4": Case(4, 0.02),
    "quiet bowl, d = 4": Case(4, 0.001),
    "loud bowl, d = 4": Case(4, 0.15),
    "narrow valley, d = 4": Case(4, 0.01, condition=300),
    "Gaussian peak, d = 4": Case(4, 0.02, lambda u: -np.exp(-2 * _bowl(u))),
    "lopsided bowl, d = 4": Case(4, 0.02, lambda u: np.sum(np.exp(2 * u) - 2 * u) / 2),
    "bowl, d = 12": Case(12, 0.01),
    "bowl, d = 30": Case(30, 0.005),
    "bowl, d = 80": Case(80, 0.003),
    "coloured noise, d = 4": Case(4, 0.02, colour=0.9),
    "drifting optimum, d = 4": Case(4, 0.02, drift=1e-4),
    "flat bottom, d = 4": Case(4, 0.02, lambda u: _bowl(u) ** 2),
    "lopsided kink, d = 4": Case(4, 0.02, lambda u: np.sum(abs(u) + 0.7 * u) / 2),
    "ripples, d = 4": Case(4, 0.005, lambda u: _bowl(u) + 0.05 * np.sum(1 - np.cos(25 * u))),
    "narrow valley, d = 30": Case(30, 0.005, condition=300),
}


def errors(name: str, ages: tuple[int, ...], seed: int) -> list[list[float]]:
    """At each age, each input's error over its uncertainty. Empty where none is reported."""
    case, rng = CASES[name], generator(seed)
    size = case.size
    best, heading = rng.uniform(0.35, 0.65, size), rng.choice([-1, 1], size)
    start = best + rng.choice([-1, 1], size) * rng.uniform(0.1, 0.3, size)
    mix = np.linalg.qr(rng.standard_normal((size, size)))[0]
    mix *= np.sqrt(np.geomspace(1, case.condition, size))
    mix /= np.linalg.norm((start - best) @ mix)
    seeker = Seeker(start, [(0, 1)] * size, seed=seed, dynamics=False)
    noise, found = 0.0, []
    for cycle in range(1, ages[-1] + 1):
        best = best + case.drift * heading
        noise = case.colour * noise + rng.normal(0, case.noise * np.sqrt(1 - case.colour**2))
        seeker.tell(case.cost((seeker.ask() - best) @ mix) + noise)
        if cycle in ages:
            bars = seeker.diagnostics.uncertainty
            miss = abs(seeker.estimate - best)
            found.append([] if bars is None else (miss / np.maximum(bars, 1e-9)).tolist())
    return found


def tasks(quick: bool, runs: int | None) -> list[Task]:
    ages, judged = (AGES[:2], JUDGED // 6) if quick else (AGES, JUDGED)
    return [
        Task(name, partial(errors, name, ages), runs or _runs(case, judged), _coverage)
        for name, case in CASES.items()
    ]


def _runs(case: Case, judged: int) -> int:
    return max(judged // max(case.size, 2), 1 + judged // 30)


def _coverage(runs: list[list[list[float]]]) -> Entry:
    ages = (np.concatenate(age) for age in zip(*runs, strict=True))
    return {"covered": [float(np.mean(age <= 2)) if age.size else None for age in ages]}


def tables(results: Results) -> list[Table]:
    rows = []
    for name in CASES:
        entry = results.get(name, {})
        shares = [*entry.get("covered", []), *[None] * len(AGES)][: len(AGES)]
        cells = [MISSING if share is None else f"{share:.0%}" for share in shares]
        rows.append([name, number(entry.get("runs")), *cells])
    header = ["plant", "runs", *(f"after {age:,} readings" for age in AGES)]
    title = "Inputs whose optimum lies within two deviations of the estimate:"
    return [Table("calibration", title, header, rows)]
