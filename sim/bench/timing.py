"""How long ask and tell take, each beside a yardstick that is timed in the same run."""

import math
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from statistics import fmean, median
from typing import Any

import numpy as np

from reszo_online import Seeker
from reszo_online.arguments import Vector
from reszo_online.methods.blas import one_thread
from sim.bench.paper import rescaled_options
from sim.bench.roundtrip import bare_round_trip
from sim.bench.tasks import Entry
from sim.imperfections import Imperfections, ImperfectPlant
from sim.plants import Bowl, Ridge

DIRECT_SOLVES = 12  # timed in a run
ROUNDS = 5  # of round trips and cycles in turn, so that both meet the same load
PATIENCE = 15  # seconds: after a size that took longer, no larger one is tried
TRUSTED_CONDITION = 1e9  # past this, NumPy's own fit is not good to 1e-6


def timed_cycle(seeker: Seeker, read: Callable[[Vector], float]) -> tuple[float, Vector, float]:
    """The seconds of ask and tell without the plant, the setpoint, and its cost."""
    start = time.perf_counter()
    x = seeker.ask()
    asked = time.perf_counter()
    with one_thread:  # a plant's idle BLAS threads would spin through the time of the tell
        cost = read(x)
    measured = time.perf_counter()
    seeker.tell(cost)
    return time.perf_counter() - measured + asked - start, x, cost


def noisy_bowl(size: int, method: str, seed: int) -> tuple[Seeker, Callable[[Vector], float]]:
    bowl = Bowl(size, seed)
    plant = ImperfectPlant(bowl, Imperfections(noise=0.01), seed)
    return Seeker(bowl.start, bowl.bounds, method=method, seed=seed), plant.measure


class _Audit:
    """Runs ReSZO, and redoes its latest step from the readings with `numpy.linalg.lstsq`."""

    def __init__(self, start: Vector, method: str, options: dict[str, Any], seed: int) -> None:
        self._seeker = Seeker(start, method=method, seed=seed, **options)
        self._quadratic, self._step_size = method == "q-reszo", options["step_size"]
        self._readings: deque[tuple[Vector, float]] = deque(maxlen=options["window"])
        self._before = start

    def cycles(self, read: Callable[[Vector], float], count: int) -> Iterator[float]:
        for _ in range(count):
            self._before = self._seeker.estimate
            seconds, x, cost = timed_cycle(self._seeker, read)
            self._readings.append((x, cost))
            yield seconds

    def check(self) -> dict[str, float]:
        points, costs = map(np.array, zip(*self._readings, strict=True))
        rows, changes = points[:-1] - points[-1], costs[:-1] - costs[-1]
        if self._quadratic:
            rows = np.hstack([rows, rows**2 / 2])
        start = time.perf_counter()
        fit, _, _, values = np.linalg.lstsq(rows, changes)
        seconds = time.perf_counter() - start
        perturbation = points[-1] - self._before
        if self._quadratic:
            g, h = np.split(fit, 2)
            fit = g - h * perturbation
        step = (self._before - self._seeker.estimate) / self._step_size
        return {
            "seconds": seconds,
            "error": float(np.linalg.norm(step - fit) / np.linalg.norm(fit)),
            "condition": float(values[0] / values[-1]),
            "radius": float(np.linalg.norm(perturbation)),
        }


def window(method: str, size: int, cycles: int, seed: int) -> Entry:
    """ReSZO on the ridge case at m = d + 10, against `lstsq` on the same window."""
    with one_thread:
        plant = Ridge(size, samples=max(1500, 3 * size))
        options = rescaled_options(plant, method)
    audit = _Audit(plant.start, method, options, seed)
    warm_up = list(audit.cycles(plant.cost, options["window"]))
    times: list[float] = []
    single = []
    for _ in range(DIRECT_SOLVES):
        times += audit.cycles(plant.cost, cycles // DIRECT_SOLVES)
        with one_thread:
            single.append(audit.check())
    threaded = [audit.check() for _ in range(DIRECT_SOLVES // 4)]
    return {
        "size": size,
        "median": median(times),
        "slowest": max(warm_up[1:] + times),  # the first cycle loads code
        "lstsq": min(median(check["seconds"] for check in checks) for checks in (single, threaded)),
        "error": max(check["error"] for check in single),
    }


def accuracy(method: str, cycles: int, seed: int) -> Entry:
    """Every 20th step on a bowl of 100 inputs, whose minimum at zero lets the radius shrink on."""
    size, every = 100, 20
    curvatures = np.linspace(1, 2, size)
    options = {"step_size": 0.002, "window": size + 10}
    audit = _Audit(np.ones(size), method, options, seed)
    checks = []
    for count in [size + 11] + [every] * (cycles // every):
        list(audit.cycles(lambda x: float(curvatures @ x**2), count))
        with one_thread:
            checks.append(audit.check())
    trusted = [check for check in checks if check["condition"] < TRUSTED_CONDITION]
    return {
        "cycles": cycles,
        "orders": math.log10(max(c["radius"] for c in checks) / min(c["radius"] for c in checks)),
        "error": max(check["error"] for check in checks),
        "trusted_error": max(check["error"] for check in trusted),
    }


def small(method: str, size: int, cycles: int, seed: int) -> Entry:
    """A cycle beside a round trip, with the user's BLAS threads and with one.

    Means, since a method may do most of its work in a few of its cycles.
    """
    seeker, read = noisy_bowl(size, method, seed)
    rounds: dict[str, list[float]] = {"round_trip": [], "mean": [], "one_thread": []}
    for _ in range(ROUNDS):
        rounds["round_trip"].append(bare_round_trip(cycles))
        for name, threads in (("mean", nullcontext()), ("one_thread", one_thread)):
            with threads:
                rounds[name].append(fmean(timed_cycle(seeker, read)[0] for _ in range(cycles)))
    return {name: median(seconds) for name, seconds in rounds.items()}


def growth(sizes: tuple[int, ...], cycles: int, seed: int) -> Entry:
    """`auto`'s cycle by the number of inputs, once it has had d cycles to get going."""
    means, slowest = [], []
    for size in sizes:
        with one_thread:
            seeker, read = noisy_bowl(size, "auto", seed)
        times = []
        for _ in range(size + cycles):
            began = time.thread_time()  # or the slowest would show the machine's other work
            x = seeker.ask()
            asked = time.thread_time() - began
            with one_thread:
                cost = read(x)
            began = time.thread_time()
            seeker.tell(cost)
            times.append(asked + time.thread_time() - began)
        means.append(fmean(times[size:]))
        slowest.append(max(times[1:]))
        if sum(times) > PATIENCE:
            break
    return {"sizes": sizes[: len(means)], "means": means, "slowest": slowest}
