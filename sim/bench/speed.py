"""The time and memory of a cycle, from the window's update out to the whole controller."""

import math
from functools import partial
from importlib import import_module
from itertools import pairwise

from sim.bench import endurance, timing
from sim.bench.paper import RESZO
from sim.bench.tables import LABELS, MISSING, Table, number
from sim.bench.tasks import Entry, Results, Task

WINDOW_SIZES = (10, 100, 500, 1000)
GROWTH_SIZES = (50, 100, 200, 400, 800, 1600)
SMALL_METHODS = (*RESZO, "auto")
SMALL_SIZES = (10, 100)
# By task: the module and function that measure it, its title, and whether it measures time.
SERVICES = {
    "loop": ("loop", "measure", "A whole cycle over ZeroMQ, journal included:", True),
    "viewers": ("viewers", "measure", "The loop with and without viewers:", True),
    "memory": ("loop", "memory", "A long run:", False),
    "kills": ("loop", "kills", "Killed at random instants:", False),
}


def tasks(quick: bool, runs: int | None) -> list[Task]:
    """Each is run once. Quick: the smaller sizes, and far fewer cycles."""
    share = 5 if quick else 1
    sizes = WINDOW_SIZES[:-1] if quick else WINDOW_SIZES
    growth_sizes = GROWTH_SIZES[:3] if quick else GROWTH_SIZES
    timed = partial(Task, alone=True)
    return [
        *(
            timed(f"window/{method}/{size}", partial(timing.window, method, size, 600 // share))
            for method in RESZO
            for size in sizes
        ),
        *(
            timed(f"small/{method}/{size}", partial(timing.small, method, size, 400 // share))
            for size in SMALL_SIZES
            for method in SMALL_METHODS
        ),
        timed("growth/auto", partial(timing.growth, growth_sizes, 500 // share)),
        *(
            Task(name, partial(_service, module, function, quick), alone=alone)
            for name, (module, function, _, alone) in SERVICES.items()
        ),
        Task("endurance/auto", partial(endurance.measure, 5000 if quick else 1_000_000)),
        *(Task(f"accuracy/{m}", partial(timing.accuracy, m, 5000 // share)) for m in RESZO),
    ]


def _service(module: str, function: str, quick: bool, seed: int) -> Entry:
    return {"figures": getattr(import_module(f"sim.bench.{module}"), function)(quick)}


def tables(results: Results) -> list[Table]:
    services = [
        Table(name, title, ["figure", "value"], _figures(results.get(name)))
        for name, (_, _, title, _) in SERVICES.items()
    ]
    parts = _window, _accuracy, _small, _growth, _endurance
    return [part(results) for part in parts] + services + [_machines(results)]


def _figures(entry: Entry | None) -> list[list[str]]:
    return [[label, number(value)] for label, value in entry["figures"].items()] if entry else []


def _powers(sizes: list[int], seconds: list[float]) -> list[str]:
    """The p of time ∝ dᵖ, from each size to the next."""
    steps = pairwise(zip(sizes, seconds, strict=True))
    return [MISSING, *(f"{math.log(t1 / t0, d1 / d0):.1f}" for (d0, t0), (d1, t1) in steps)]


def _window(results: Results) -> Table:
    rows = []
    for method in RESZO:
        entries = [e for size in WINDOW_SIZES if (e := results.get(f"window/{method}/{size}"))]
        powers = _powers([e["size"] for e in entries], [e["median"] for e in entries])
        for entry, power in zip(entries, powers, strict=False):
            times = [number(1e3 * entry[key]) for key in ("median", "slowest", "lstsq")]
            gain, error = f"{entry['lstsq'] / entry['median']:.1f}", f"{entry['error']:.0e}"
            rows.append([LABELS[method], number(entry["size"]), *times, gain, power, error])
    header = ["method", "d", "median", "slowest", "lstsq", "lstsq / median", "power of d", "error"]
    return Table("window", "Ask and tell at m = d + 10, in ms:", header, rows)


def _accuracy(results: Results) -> Table:
    rows = [
        [
            LABELS[method],
            number(entry["cycles"]),
            f"{entry['orders']:.0f}",
            f"{entry['trusted_error']:.0e}",
            f"{entry['error']:.0e}",
        ]
        for method in RESZO
        if (entry := results.get(f"accuracy/{method}"))
    ]
    trusted = f"at condition < {timing.TRUSTED_CONDITION:.0e}"
    header = ["method", "cycles", "orders that δ fell by", trusted, "at any condition"]
    return Table("accuracy", "Worst relative error of a step, at d = 100:", header, rows)


def _small(results: Results) -> Table:
    rows = [
        [
            LABELS[method],
            number(size),
            *(number(1e6 * entry[key]) for key in ("mean", "one_thread", "round_trip")),
            f"{entry['mean'] / entry['round_trip']:.2f}",
        ]
        for size in SMALL_SIZES
        for method in SMALL_METHODS
        if (entry := results.get(f"small/{method}/{size}"))
    ]
    header = ["method", "d", "mean", "with one BLAS thread", "round trip", "mean / round trip"]
    return Table("small", "Ask and tell on small problems, in µs:", header, rows)


def _growth(results: Results) -> Table:
    header, rows = ["d"], []
    if entry := results.get("growth/auto"):
        header += map(number, entry["sizes"])
        rows = [
            ["mean, ms", *(number(1e3 * seconds) for seconds in entry["means"])],
            ["power of d", *_powers(entry["sizes"], entry["means"])],
            ["slowest, ms", *(number(1e3 * seconds) for seconds in entry["slowest"])],
        ]
    return Table("growth", "Ask and tell of `auto`, by the number of inputs:", header, rows)


def _endurance(results: Results) -> Table:
    ages = results.get("endurance/auto", {}).get("ages", [])
    labels = {
        "blocks": "memory blocks that Python holds",
        "bytes": "bytes of state",
        "nans": "NaNs in it",
        "infinities": "infinities in it (an absent limit is one)",
        "to_find": "cycles to find a moved optimum",
    }
    rows = [[label, *(number(age[key]) for age in ages)] for key, label in labels.items()]
    rows.append(["mean ask and tell, µs", *(number(1e6 * age["seconds"]) for age in ages)])
    header = ["after", *(f"{age['cycles']:,} cycles" for age in ages)]
    return Table("endurance", "`auto`, young and old:", header, rows)


def _machines(results: Results) -> Table:
    parts: dict[str, dict[str, None]] = {}
    for name, entry in results.items():
        parts.setdefault(entry["machine"], {})[name.split("/")[0]] = None
    rows = [[", ".join(names), machine] for machine, names in parts.items()]
    return Table("machine", "Where these were measured:", ["parts", "machine"], rows)
