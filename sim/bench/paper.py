"""The paper's experiments: its four cases, its study of the radius, and its tables of C_d."""

import math
from collections import deque
from functools import cache, partial
from typing import Any

import numpy as np
from scipy.optimize import minimize

from reszo_online import DivergenceError, Seeker
from reszo_online.arguments import Vector
from sim.bench.tables import LABELS, MISSING, Table, number, runs_of
from sim.bench.tasks import Entry, Results, Task
from sim.plants import PAPER_CASES, Logistic, PaperCase, Ridge

RUNS = {"ridge": 3, "logistic": 5, "rosenbrock": 5, "network": 9}  # ridge is the slow one
BASELINES = ("tzo", "rszo")
RESZO = ("l-reszo", "q-reszo")
METHODS = (*BASELINES, *RESZO, "l-bfgs", "auto")
QUERIES = {"ridge": 6000, "logistic": 3000, "rosenbrock": 4000, "network": 4000}
BASELINE_QUERIES = 3  # times as many
CLOSED, DIVERGED = 1e-3, 1e3  # shares of the start's gap
CHECK_EVERY, CURVE_POINTS = 10, 100

RADII = ("1", "0.1", "0.01", "0.001", "0", "adaptive")

CD_CASES: dict[str, tuple[type[Ridge | Logistic], int]] = {
    "ridge": (Ridge, 1500),  # and the paper's number of samples
    "logistic": (Logistic, 1000),
}
CD_CYCLES = 6  # times d
CD_PUBLISHED = {  # greatest, 99th percentile, mean
    "ridge": {100: (25.2, 15.0, 4.0), 400: (77.4, 53.6, 10.5), 900: (104.1, 85.6, 18.4)},
    "logistic": {100: (6.99, 2.83, 0.567), 400: (47.3, 24.1, 3.78), 900: (75.4, 64.0, 16.5)},
}


def tasks(quick: bool, runs: int | None) -> list[Task]:
    """Quick: a quarter of the queries, and C_d at d = 100 alone."""
    share = 4 if quick else 1
    found = []
    for case, budget in QUERIES.items():
        for method in METHODS:
            queries = budget * (BASELINE_QUERIES if method in BASELINES else 1) // share
            run = partial(_descend, case, method, queries, {})
            if method == "l-bfgs":
                run = partial(_l_bfgs, case, queries)
            count = runs or (1 if quick else RUNS[case])
            found.append(Task(f"cases/{case}/{method}", run, count, _curves))
    for method in RESZO:
        for radius in RADII:
            options = {} if radius == "adaptive" else {"radius": float(radius)}
            run = partial(_descend, "ridge", method, QUERIES["ridge"] // share, options)
            found.append(Task(f"radius/{radius}/{method}", run, runs or 1, _curves))
    for case, sizes in CD_PUBLISHED.items():
        for size in [min(sizes)] if quick else sizes:
            run = partial(_error_ratios, case, size)
            found.append(Task(f"cd/{case}/{size}", run, runs or 1, _ratio_statistics))
    return found


@cache
def _instance(case: str, seed: int) -> PaperCase:
    return PAPER_CASES[case](seed=seed)


def _plant(case: str, seed: int) -> PaperCase:
    """Networks differ so much that each run has its own."""
    return _instance(case, seed if case == "network" else 0)


def _l_bfgs(case: str, queries: int, seed: int) -> list[float]:
    """As `_descend`, for SciPy's L-BFGS-B on finite differences and its best query so far."""
    plant, costs = _plant(case, seed), []

    def cost(x: Vector) -> float:
        costs.append(plant.cost(x))
        return costs[-1]

    minimize(cost, plant.start, method="L-BFGS-B", tol=0, options={"maxfun": queries})
    costs += [math.inf] * (queries + 1 - len(costs))
    gains = costs[0] - np.fmin.accumulate(costs)[: queries + 1 : CHECK_EVERY]
    return [max(float(1 - gain / plant.gap(plant.start)), 0.0) for gain in gains]


def _descend(case: str, method: str, queries: int, extra: dict[str, Any], seed: int) -> list[float]:
    """The estimate's gap over the start's, every few queries; infinite once it has diverged."""
    plant = _plant(case, seed)
    options = {} if method == "auto" else plant.options(method)
    seeker = Seeker(plant.start, method=method, seed=seed, **options | extra)
    gaps, first, checks = [1.0], plant.gap(plant.start), queries // CHECK_EVERY
    try:
        while len(gaps) <= checks:
            for _ in range(CHECK_EVERY):
                seeker.tell(plant.cost(seeker.ask()))
            gap = plant.gap(seeker.estimate) / first
            if not gap < DIVERGED:
                break
            gaps.append(gap)
    except DivergenceError:
        pass
    return gaps + [math.inf] * (checks + 1 - len(gaps))


def _curves(runs: list[list[float]]) -> Entry:
    gaps = np.array(runs)
    finite = np.isfinite(gaps[:, -1])
    closed = gaps <= CLOSED
    to_close = np.median(np.where(closed.any(axis=1), closed.argmax(axis=1), np.inf))
    # A run that diverged would own the mean. It is drawn only if they all did, as far as it got.
    drawn = gaps[finite] if finite.any() else gaps[:1, np.isfinite(gaps[0])]
    checks = np.unique(np.linspace(0, drawn.shape[1] - 1, CURVE_POINTS + 1).astype(int))
    low, high = np.percentile(drawn[:, checks], [10, 90], axis=0)
    return {
        "budget": CHECK_EVERY * (gaps.shape[1] - 1),
        "diverged": int((~finite).sum()),
        "to_close": int(CHECK_EVERY * to_close) if np.isfinite(to_close) else None,
        "queries": (CHECK_EVERY * checks).tolist(),
        "mean": drawn[:, checks].mean(axis=0).tolist(),
        "low": low.tolist(),
        "high": high.tolist(),
    }


def rescaled_options(plant: Ridge | Logistic, method: str) -> dict[str, Any]:
    """The published options carried to another size, with ηLd and m − d as published."""
    published = type(plant)()
    ratio = published.smoothness() * published.size / (plant.smoothness() * plant.size)
    options = plant.options(method)
    options["step_size"] *= ratio
    options["warmup_step_size"] *= min(ratio, 1)  # RSZO's is at the edge of its stability
    options["window"] += plant.size - published.size
    return options


def _error_ratios(case: str, size: int, seed: int) -> list[float]:
    """C_d(t) = ‖g − ∇f(x̂)‖ / (½L ‖x̂ − the window's oldest x̂‖), in each cycle of L-ReSZO."""
    kind, samples = CD_CASES[case]
    plant = kind(size, samples=samples)
    options, smoothness = rescaled_options(plant, "l-reszo"), plant.smoothness()
    seeker = Seeker(plant.start, method="l-reszo", seed=seed, **options)
    window: deque[Any] = deque(maxlen=options["window"])
    ratios = []
    for cycle in range(CD_CYCLES * size):
        before, point = seeker.estimate, seeker.ask()
        seeker.tell(plant.cost(point))
        window.append(point)
        if cycle >= options["window"]:
            error = (before - seeker.estimate) / options["step_size"] - plant.gradient(point)
            reach = np.linalg.norm(window[0] - point)
            ratios.append(float(np.linalg.norm(error) / (smoothness / 2 * reach)))
    return ratios


def _ratio_statistics(runs: list[list[float]]) -> Entry:
    each = [(max(ratios), np.percentile(ratios, 99), np.mean(ratios)) for ratios in runs]
    return {"statistics": np.array(each).mean(axis=0).tolist()}


def tables(results: Results) -> list[Table]:
    return [_cases_table(results), _radius_table(results), _cd_table(results)]


def _part(results: Results, part: str) -> list[Entry]:
    return [entry for name, entry in results.items() if name.startswith(f"{part}/")]


def _outcome(entry: Entry | None, figure: str) -> str:
    if entry is None:
        return MISSING
    if entry["diverged"] == entry["runs"]:
        return "diverges"
    lost = f", {entry['diverged']} diverged" if entry["diverged"] else ""
    gap = f"{entry['mean'][-1]:.1e}"
    if figure == "gap":
        return gap + lost
    if entry["to_close"]:
        return number(entry["to_close"]) + lost
    return f"over {entry['budget']:,} ({gap}){lost}"


def _cases_table(results: Results) -> Table:
    rows = []
    for case, kind in PAPER_CASES.items():
        entries = {method: results.get(f"cases/{case}/{method}") for method in METHODS}
        tzo, *others = [(entries[method] or {}).get("to_close") for method in ("tzo", *RESZO)]
        gains = [f"{tzo / other:.1f}" if tzo and other else MISSING for other in others]
        cells = [_outcome(entry, "queries") for entry in entries.values()]
        counts = sorted({entry["runs"] for entry in entries.values() if entry})
        runs = " or ".join(map(str, counts)) or MISSING
        rows.append([f"{case}, d = {kind.paper_size}", runs, *cells, *gains])
    header = ["case", "runs", *map(LABELS.__getitem__, METHODS), "TZO / L", "TZO / Q"]
    title = (
        "Queries to close 99.9% of the gap, median of the runs. "
        "In brackets is the mean share left where a run was too short:"
    )
    return Table("cases", title, header, rows)


def _radius_table(results: Results) -> Table:
    entries = _part(results, "radius")
    budget = max((entry["budget"] for entry in entries), default=0)
    rows = [
        [LABELS[method], *(_outcome(results.get(f"radius/{r}/{method}"), "gap") for r in RADII)]
        for method in RESZO
    ]
    title = f"Gap over the start's on ridge after {budget:,} queries, by δ, {runs_of(entries)}:"
    return Table("radius", title, ["method", *RADII], rows)


def _cd_table(results: Results) -> Table:
    rows = []
    for case, sizes in CD_PUBLISHED.items():
        for size, published in sizes.items():
            if entry := results.get(f"cd/{case}/{size}"):
                pairs = list(zip(entry["statistics"], published, strict=True))
                pairs.append((pairs[0][0] / math.sqrt(size), pairs[0][1] / math.sqrt(size)))
                cells = [f"{number(ours)} ({number(theirs)})" for ours, theirs in pairs]
                rows.append([f"{case}, d = {size}", *cells])
    title = f"C_d in {runs_of(_part(results, 'cd'))}, with the published value in brackets:"
    header = ["case", "greatest", "99th percentile", "mean", "greatest / √d"]
    return Table("cd", title, header, rows)
