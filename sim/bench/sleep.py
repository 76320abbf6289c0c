"""What `sleep` saves in actuator travel, and what it costs, on a still plant that jumps."""

from functools import partial

import numpy as np

from reszo_online import Seeker
from sim.bench.tables import Table, number
from sim.bench.tasks import Entry, Results, Task

# Inputs, noise as a share of the starting gap, and the time constant of the reading in cycles.
PLANTS = {"quiet": (2, 0.003, 0), "noisy": (4, 0.02, 0), "lagging": (3, 0.005, 3)}
SPELLS = 3  # between which the optimum jumps
MODES = {"awake": False, "sleep": True}


def run(plant: str, sleep: bool, spell: int, seed: int) -> tuple[float, float, float]:
    """The travel in spans, the mean gap over the first gap, and the share of cycles asleep."""
    size, noise, lag = PLANTS[plant]
    rng = np.random.default_rng([seed, size])
    turn = np.linalg.qr(rng.standard_normal((size, size)))[0]
    hessian = turn * np.geomspace(1, 6, size) @ turn.T
    optima = 0.5 + rng.uniform(-0.15, 0.15, (SPELLS, size))
    x = optima[0] + rng.choice([-0.2, 0.2], size)
    hessian /= (x - optima[0]) @ hessian @ (x - optima[0])
    seeker = Seeker(x, [(0, 1)] * size, seed=seed, sleep=sleep)
    share = -np.expm1(-1 / lag) if lag else 1.0
    travel, regret, asleep, level = 0.0, 0.0, 0, 1.0
    for cycle in range(SPELLS * spell):
        before, x = x, seeker.ask()
        error = x - optima[cycle // spell]
        gap = float(error @ hessian @ error)
        level += share * (gap - level)
        seeker.tell(level + noise * rng.standard_normal())
        travel, regret = travel + float(abs(x - before).sum()), regret + gap
        asleep += cycle % 10 == 0 and seeker.diagnostics.phase == "sleeping"
    return travel, regret / (SPELLS * spell), 10 * asleep / (SPELLS * spell)


def summarise(runs: list[tuple[float, float, float]]) -> Entry:
    return dict(zip(("travel", "regret", "asleep"), np.mean(runs, axis=0).tolist(), strict=True))


def tasks(quick: bool, runs: int | None) -> list[Task]:
    spell, count = (150, 1) if quick else (3000, 3)
    return [
        Task(f"sleep/{plant}/{mode}", partial(run, plant, sleep, spell), runs or count, summarise)
        for plant in PLANTS
        for mode, sleep in MODES.items()
    ]


def tables(results: Results) -> list[Table]:
    rows = [
        [plant, f"{sleep['asleep']:.0%}"]
        + [number(sleep[key] / awake[key]) for key in ("travel", "regret")]
        for plant in PLANTS
        if (awake := results.get(f"sleep/{plant}/awake"))
        and (sleep := results.get(f"sleep/{plant}/sleep"))
    ]
    title = "Travel and regret with `sleep`, over those without it."
    return [Table("sleep", title, ["Plant", "Asleep", "Travel", "Regret"], rows)]
