"""`Seeker`, with its defaults, on plants drawn at random: its regret, its status and its time."""

import time
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from statistics import geometric_mean, median

import numpy as np

from reszo_online import Seeker
from reszo_online.arguments import Vector
from reszo_online.methods.base import Diagnostics
from sim.bench.peers import SPANS
from sim.bench.tables import MISSING, Table, number
from sim.bench.tasks import Entry, Results, Task
from sim.bench.tuned import PEERS, tuned
from sim.plants.random import TRAITS, RandomPlant

# These seeds only measure. No change is tried on them, so a quick run keeps away too.
FIRST_SEED, PLANTS = 5000, 80
QUICK_PLANTS, QUICK_CYCLES = 4, 300
SOLVED = 1e-4  # regrets below this are equally good

CHECK_EVERY = 7  # cycles
GRACE, GRACE_SETTLINGS = 40, 4  # cycles after a sudden change, and settling times on top
FAR, ARRIVED = 0.1, 0.01  # gaps
SLACK = 2  # cycles by which a response time may be off in any case
AT_REST = ("tracking", "sleeping")

# Each error of the status, and the checks at which it could be made.
ERRORS = {
    "far": ("says `tracking` far from the optimum", "it says `tracking`"),
    "denies": ("denies a signal", "there is a signal"),
    "misses": ("misses a lost signal", "there is no signal"),
    "silent": ("has arrived and does not say so", "it has arrived"),
    "noise": ("noise off 2-fold", "second half of the run"),
    "response": ("response time off 3-fold", "second half of the run"),
    "bars": ("optimum outside two error bars", "each input that has a bar"),
}


def tasks(quick: bool, runs: int | None, first_seed: int | None = None) -> list[Task]:
    first = first_seed if first_seed is not None else 0 if quick else FIRST_SEED
    count, cycles = (QUICK_PLANTS, QUICK_CYCLES) if quick else (PLANTS, None)
    runners = {"auto": partial(_auto, first, cycles)}
    runners |= {name: partial(_peer, name, first, cycles) for name in PEERS}
    return [Task(f"random/{name}", run, runs or count, by_seed) for name, run in runners.items()]


def by_seed(runs: list[tuple[int, Entry]]) -> Entry:
    return {"plants": {str(seed): run for seed, run in runs}}


def _peer(name: str, first: int, cycles: int | None, index: int) -> tuple[int, Entry]:
    return first + index, {"regret": tuned(name, first + index, cycles)}


def _auto(first: int, cycles: int | None, index: int) -> tuple[int, Entry]:
    plant = RandomPlant(first + index, cycles=cycles)
    seeker = Seeker(plant.start, plant.bounds, seed=plant.seed)
    gaps, seconds = np.empty((2, plant.cycles))
    tally = {name: [0, 0] for name in ERRORS}  # wrong, checked
    for cycle in range(plant.cycles):
        began = time.process_time()
        x = seeker.ask()
        asking = time.process_time() - began
        gaps[cycle], reading = plant.gap(x), float(plant.read(x))
        began = time.process_time()
        seeker.tell(reading)
        seconds[cycle] = time.process_time() - began + asking
        if cycle % CHECK_EVERY == 0:
            for name, wrong in judge(plant, cycle, seeker.estimate, seeker.diagnostics):
                tally[name][0] += bool(wrong)
                tally[name][1] += 1
    return plant.seed, {
        "traits": plant.traits,
        "regret": plant.regret(gaps).tolist(),
        "status": tally,
        "mean": float(seconds.mean()),
        "slowest": float(seconds.max()),
    }


def judge(
    plant: RandomPlant, cycle: int, estimate: Vector, said: Diagnostics
) -> Iterator[tuple[str, bool]]:
    """Each error that the status could make in this cycle, and whether it does."""
    grace = GRACE + GRACE_SETTLINGS * plant.settling
    if any(0 <= cycle - change < grace for change in (0, *plant.changes)):
        return
    if plant.dark[cycle]:
        yield "misses", said.phase != "no signal"
        return
    yield "denies", said.phase == "no signal"
    gap = float(plant.gap(estimate, cycle))
    if said.phase in AT_REST:
        yield "far", gap > FAR
    if gap < ARRIVED:
        yield "silent", said.phase not in AT_REST
    if said.uncertainty is not None:
        # An estimate on a bound has no bar, and may miss the bound by rounding.
        allowed = 2 * said.uncertainty + 1e-9 * (plant.high - plant.low)
        for outside in abs(estimate - plant.optimum(cycle)) > allowed:
            yield "bars", outside
    if 2 * cycle >= plant.cycles:
        yield "noise", not _within(said.noise, plant.noise, 2)
        yield "response", not _within(said.response_time, plant.settling, 3, SLACK)


def _within(said: float | None, truth: float, factor: float, slack: float = 0) -> bool:
    return said is not None and truth / factor - slack <= said <= truth * factor + slack


def ratios(ours: Entry, theirs: Entry, span: int, solved: float = SOLVED) -> dict[str, float]:
    """One's regret over the other's, on each plant that both have run."""
    return {
        seed: max(run["regret"][span], solved) / max(theirs[seed]["regret"][span], solved)
        for seed, run in ours.items()
        if seed in theirs
    }


def mean_ratio(values: Iterable[float]) -> str:
    values = list(values)
    return f"{geometric_mean(values):.2f}" if values else MISSING


def harmed(plants: Entry) -> int:
    """The runs that are worse than staying put, over either span."""
    return sum(max(run["regret"]) > 1 for run in plants.values())


def plants_of(results: Results, name: str) -> Entry:
    return dict(results[name]["plants"]) if name in results else {}


def seeds_of(plants: Entry) -> str:
    seeds = [int(seed) for seed in plants] or [0]
    return f"{len(plants)} random plants, seeds {min(seeds)} to {max(seeds)}"


def tables(results: Results) -> list[Table]:
    auto, classic, spsa = (plants_of(results, f"random/{name}") for name in ("auto", *PEERS))
    best = {
        seed: {"regret": np.minimum(run["regret"], spsa[seed]["regret"])}
        for seed, run in classic.items()
        if seed in spsa
    }
    methods = {"auto": auto, "classic ES, tuned": classic, "SPSA, held and tuned": spsa}
    return [_regret(methods, best), _by_trait(auto, best), _status(auto), _numerics(auto)]


def _regret(methods: dict[str, Entry], best: Entry) -> Table:
    rows = [
        [
            label,
            *(mean_ratio(ratios(plants, best, span).values()) for span in range(len(SPANS))),
            f"{harmed(plants)} of {len(plants)}" if plants else MISSING,
        ]
        for label, plants in methods.items()
    ]
    title = f"Regret over the better peer's, geometric mean of {seeds_of(best or methods['auto'])}:"
    return Table(
        "random-regret", title, ["method", *SPANS.values(), "worse than staying put"], rows
    )


def _by_trait(auto: Entry, best: Entry) -> Table:
    rows = []
    for trait, kinds in TRAITS.items():
        for kind in kinds:
            plants = {s: run for s, run in auto.items() if run["traits"].get(trait) == kind}
            spans = [ratios(plants, best, span).values() for span in range(len(SPANS))]
            if spans[0]:
                counts = str(len(spans[0])), str(harmed(plants))
                rows.append([f"{trait}: {kind}", counts[0], *map(mean_ratio, spans), counts[1]])
    header = ["trait", "plants", *SPANS.values(), "worse than staying put"]
    return Table("random-traits", "`auto`'s regret over the better peer's, by trait:", header, rows)


def _status(auto: Entry) -> Table:
    rows = []
    for name, (error, among) in ERRORS.items():
        wrong, checked = (sum(run["status"][name][i] for run in auto.values()) for i in (0, 1))
        cells = [f"{wrong / checked:.1%}", number(checked)] if checked else [MISSING] * 2
        rows.append([error, *cells, among if auto else MISSING])
    title = "How often the status is wrong, as a share of the checks at which it could be:"
    return Table("random-status", title, ["error", "share", "checks", "checked when"], rows)


def _numerics(auto: Entry) -> Table:
    runs = list(auto.values())
    timed = [run for run in runs if run["mean"]]  # a coarse clock may see nothing of a short run
    rows = [
        ["mean cycle, ms", _median([1e3 * run["mean"] for run in timed])],
        ["slowest cycle over the mean", _median([run["slowest"] / run["mean"] for run in timed])],
    ]
    title = "The processor time of `ask` and `tell` in the median run:"
    return Table("random-numerics", title, ["figure", "auto"], rows)


def _median(values: Sequence[float]) -> str:
    return number(median(values), 2) if values else MISSING
