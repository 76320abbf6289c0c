"""What each mechanism of the unified method is worth: the regret without it, over that with it."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields
from functools import partial
from itertools import count, islice
from typing import Any

import numpy as np

from reszo_online.arguments import Vector
from reszo_online.methods.base import Problem
from reszo_online.methods.unified import Unified
from reszo_online.methods.unified.settings import Settings
from reszo_online.seeker import make_limits
from sim.bench import lag, peers
from sim.bench.peers import SPANS, Run, Trial
from sim.bench.random import SOLVED, by_seed, harmed, mean_ratio, plants_of, ratios, seeds_of
from sim.bench.short_plants import leakage
from sim.bench.tables import MISSING, Table
from sim.bench.tasks import Entry, Results, Task
from sim.imperfections import Imperfections
from sim.plants import Bowl
from sim.plants.base import generator
from sim.plants.random import RandomPlant, traits_of

FIRST_SEED, PLANTS, MOST_INPUTS = 2000, 24, 6
QUICK_PLANTS, QUICK_CYCLES = 2, 120
FULL = "full"  # in place of a switch: the method as it ships

# Runs it with these settings on the plant of a seed, and gives the regret in each span.
Race = Callable[[Settings, int, Any], list[float]]


def switches() -> list[str]:
    return [field.name for field in fields(Settings) if field.default is True]


def without(switch: str) -> Settings:
    changes: dict[str, Any] = {} if switch == FULL else {switch: False}
    return Settings(**changes)


def drive(
    settings: Settings,
    seed: int,
    cycles: int,
    start: Vector,
    bounds: list[tuple[float, float]],
    cost: Callable[[Vector], Any],
) -> Vector:
    """The setpoints of one run. `Seeker` takes no settings, so this does its part."""
    limits, none = make_limits(start, bounds, None, None), np.zeros(0)
    problem = Problem(start.copy(), limits, np.random.default_rng(seed), none, none)
    method = Unified(problem, settings)
    setpoints = np.empty((cycles, start.size))
    for cycle in range(cycles):
        setpoints[cycle] = x = limits.project(method.propose())
        method.update(x, float(cost(x)), [])
    return setpoints


def _random(settings: Settings, seed: int, cycles: int | None) -> list[float]:
    plant = RandomPlant(seed, cycles=cycles)
    setpoints = drive(settings, seed, plant.cycles, plant.start, plant.bounds, plant.read)
    return [float(regret) for regret in plant.regret(plant.gap(setpoints, slice(None)))]


def _decades(settings: Settings, seed: int, cycles: int) -> list[float]:
    rig, noise = leakage(generator(seed)), generator(seed, 1)

    def read(x: Vector) -> float:
        return rig.cost(x) * (1 + rig.relative_noise * noise.standard_normal())

    setpoints = drive(settings, seed, cycles, rig.start, [(0, 1)] * rig.start.size, read)
    gaps = np.array([rig.cost(x) - rig.least for x in setpoints]) / (
        rig.cost(rig.start) - rig.least
    )
    return [float(gaps.mean()), float(gaps[-cycles // 4 :].mean())]


def _trial(trial: Trial, settings: Settings, seed: int, cycles: int) -> list[float]:
    run = Run(trial, seed, cycles)
    drive(settings, seed, cycles, run.start, [(0, 1)] * run.start.size, run.cost)
    return run.score()


@dataclass(frozen=True)
class Named:
    """A plant of a kind that is never drawn at random."""

    label: str
    race: Race
    runs: int
    cycles: int
    solved: float = peers.SOLVED


NAMED = {
    "decades": Named("decades", _decades, 4, 200, 1e-8),
    "many": Named("200 inputs", partial(_trial, Trial(Bowl, 200, Imperfections())), 1, 2000),
    "farm": Named("wind farm", partial(_trial, lag.TRIALS["farm"]), 3, 2000),
}


def small_seeds(first: int, plants: int) -> list[int]:
    small = (seed for seed in count(first) if int(traits_of(seed)["inputs"]) <= MOST_INPUTS)
    return list(islice(small, plants))


def tasks(quick: bool, runs: int | None, first_seed: int | None = None) -> list[Task]:
    """`runs` is the number of random plants, and the most runs of a named one."""
    first = first_seed if first_seed is not None else 0 if quick else FIRST_SEED
    plants, short = runs or (QUICK_PLANTS if quick else PLANTS), QUICK_CYCLES if quick else None
    groups: dict[str, tuple[Race, list[int], int | None]]
    groups = {"random": (_random, small_seeds(first, plants), short)}
    for name, named in NAMED.items():
        seeds = list(range(first, first + min(1 if quick else named.runs, plants)))
        groups[name] = named.race, seeds, short or named.cycles
    return [
        Task(
            f"{group}/unified/{switch}",
            partial(_run, race, switch, seeds, cycles),
            len(seeds),
            by_seed,
        )
        for switch in (FULL, *switches())
        for group, (race, seeds, cycles) in groups.items()
    ]


def _run(
    race: Race, switch: str, seeds: list[int], cycles: int | None, index: int
) -> tuple[int, Entry]:
    return seeds[index], {"regret": race(without(switch), seeds[index], cycles)}


def tables(results: Results) -> list[Table]:
    full, rows = plants_of(results, f"random/unified/{FULL}"), []
    labels = {name: f"`{name}`" for name in switches()}
    for switch, label in ({FULL: "nothing"} | labels).items():
        plants = plants_of(results, f"random/unified/{switch}")
        spans = _spans(results, "random", switch, SOLVED)
        worst = max((ratio for span in spans for ratio in span), default=None)
        row = [label, *map(mean_ratio, spans), MISSING if worst is None else f"{worst:.2f}"]
        row.append(str(harmed(plants)) if plants else MISSING)
        for name, named in NAMED.items():
            spans = _spans(results, name, switch, named.solved)
            row.append(", ".join(map(mean_ratio, spans)) if all(spans) else MISSING)
        rows.append(row)
    title = (
        f"Regret over the full method's, geometric mean of {seeds_of(full)}. "
        "Each named plant has the whole run, then the last quarter:"
    )
    header = ["switched off", *SPANS.values(), "worst ratio", "worse than staying put"]
    return [Table("ablation", title, header + [named.label for named in NAMED.values()], rows)]


def _spans(results: Results, group: str, switch: str, solved: float) -> list[Iterable[float]]:
    ours, full = (plants_of(results, f"{group}/unified/{name}") for name in (switch, FULL))
    return [list(ratios(ours, full, span, solved).values()) for span in range(len(SPANS))]
