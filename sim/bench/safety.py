"""The controller's promises under random faults, and whether faults planted in it are caught."""

import itertools
from collections import Counter
from functools import partial

from sim.bench.tables import Table, number
from sim.bench.tasks import Entry, Results, Task
from sim.safety import plant
from sim.safety.episode import COMMANDS, simulate
from sim.safety.mutants import MUTANTS

RUNS, SEEDS = 20, 10_000  # each run draws its episodes from its own block of so many seeds
# The exchanges in an episode, and what one run must reach.
EXCHANGES = {"dense": 500, "calm": 5000}
GOALS = {"dense": ("kills", 50), "calm": ("cycles", 50_000)}
MOST_EPISODES = 200  # in which a planted fault must show


def endure(kind: str, share: float, run: int) -> Counter[str]:
    """Raises AssertionError, with the events that led to it, if a promise is broken."""
    (key, goal), calm = GOALS[kind], kind == "calm"
    counts: Counter[str] = Counter()
    seeds = itertools.count(SEEDS * (2 * run + calm))
    while counts[key] < goal * share:
        report = simulate(next(seeds), round(EXCHANGES[kind] * max(share, 0.2)), calm)
        if report.broken:
            raise AssertionError(report.story)
        counts += report.counts + Counter(episodes=1)
    return counts


def catch(name: str, _run: int = 0) -> Entry:
    """The first episode that the planted fault fails. The real controller must pass that one."""
    for seed in range(MOST_EPISODES):
        with MUTANTS[name].planted():
            report = simulate(seed, EXCHANGES["dense"])
        if report.broken:
            if (control := simulate(seed, EXCHANGES["dense"])).broken:
                raise AssertionError(control.story)
            return {"episodes": seed + 1, "promise": report.broken}
    raise AssertionError(f"{MOST_EPISODES} episodes did not show the fault")


def _total(runs: list[Counter[str]]) -> Entry:
    return dict(sum(runs, Counter()))


def tasks(quick: bool, runs: int | None) -> list[Task]:
    share, count = (0.02, runs or 1) if quick else (1.0, runs or RUNS)
    planted = list(MUTANTS)[: 1 if quick else None]
    return [
        *(Task(f"promises/{kind}", partial(endure, kind, share), count, _total) for kind in GOALS),
        *(Task(f"planted/{name}", partial(catch, name)) for name in planted),
    ]


def tables(results: Results) -> list[Table]:
    counted = {
        "Episodes": ["episodes"],
        "Cycles": ["cycles"],
        "Exchanges": ["exchanges"],
        "Kills": ["kills"],
        "Faults of the link, the actuators or the sensors": list(plant.FAULTS),
        "Outside moves and resets": ["outside move", "reset"],
        "Watchdog resets": ["watchdog resets"],
        "Commands": [*COMMANDS, "withdrawn"],
        "Journal faults": ["journal"],
        "Long steps in a blind ramp": ["excused: blind ramp"],
        "Long steps after a presumed watchdog reset": ["excused: presumed watchdog"],
        "Long steps after `max_step` was lowered": ["excused: lowered max_step"],
    }
    entries = [results.get(f"promises/{kind}") for kind in GOALS]
    totals = [
        [label, *(number(sum(e.get(key, 0) for key in keys) if e else None) for e in entries)]
        for label, keys in counted.items()
    ]
    caught = [
        [mutant.fault, entry["promise"], number(entry["episodes"])]
        for name, mutant in MUTANTS.items()
        if (entry := results.get(f"planted/{name}"))
    ]
    return [
        Table("safety", "Simulated with no promise broken.", ["", "Dense", "Calm"], totals),
        Table(
            "planted",
            "Faults planted in the controller, and the first episode that caught each.",
            ["Fault", "Broken promise", "Episode"],
            caught,
        ),
    ]
