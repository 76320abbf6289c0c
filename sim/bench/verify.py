"""How often the interval of `reszo verify` covers the true gain, on plants that drift and lag."""

import math
from collections import deque
from collections.abc import Iterator
from functools import partial

import numpy as np

from reszo_online.gain import Gain, Verification
from sim.bench.tables import Table, number
from sim.bench.tasks import Entry, Results, Task

GAINS = (0, 3, 30)  # in deviations of the white noise
DRIFTS = ("ramp", "random walk", "sine", "coloured noise")
# What the experiment is told of the response time, as a share of the truth.
GUESSES = {"right": 1.0, "third": 1 / 3, "zero": 0.0, "unknown": None}


def disturbance(kind: str, rng: np.random.Generator) -> Iterator[float]:
    """White noise of deviation 1, and a drift that soon outgrows it."""
    size, phase = rng.uniform(0.3, 1), rng.uniform(0, 2 * math.pi)
    period, drift, cycle = 10 ** rng.uniform(2, 3.5), 0.0, 0
    while True:
        for white, kick in rng.standard_normal((500, 2)).tolist():
            cycle += 1
            if kind == "ramp":
                drift += 0.1 * size
            elif kind == "random walk":
                drift += 0.3 * size * kick
            elif kind == "sine":
                drift = 10 * size * math.sin(2 * math.pi * cycle / period + phase)
            else:
                drift = 0.95 * drift + size * kick
            yield white + drift


def experiment(seed: int, gain: float, guess: float | None) -> tuple[Gain, int]:
    """One verification and its cycles. The cost is 0 at the start and -`gain` at the estimate."""
    rng = np.random.default_rng(seed)
    dead, lag = int(rng.integers(0, 9)), 10 ** rng.uniform(-0.5, 1.2)
    told = None if guess is None else guess * (dead + 3 * lag)
    verification = Verification(told, seed)
    noise = disturbance(DRIFTS[seed % len(DRIFTS)], rng)
    share, level, line = -math.expm1(-1 / lag), -gain, deque([-gain] * dead)
    place, pace, cycles = 1.0, 1.0, 0  # the place runs from 0 at the start to 1 at the estimate
    while not verification.done:
        goal = float(not verification.at_start)
        if abs(goal - place) == 1:
            pace = 1 / rng.integers(1, 9)
        place = min(max(goal, place - pace), place + pace)
        # The way between the two places leads over a hump, which rings on after the ramp.
        line.append(-gain * place + 8 * place * (1 - place))
        level += share * (line.popleft() - level)
        reading, cycles = level + next(noise), cycles + 1
        if place == goal:
            verification.add(reading)
    return verification.result(), cycles


def coverage(guess: float | None, gain: float, runs: int, _seed: int = 0) -> Entry:
    results, cycles = zip(*(experiment(seed, gain, guess) for seed in range(runs)), strict=True)
    return {
        "covered": sum(r.low <= -gain <= r.high for r in results) / runs,
        "found": sum(r.high < 0 for r in results) / runs,
        "margin": float(np.median([(r.high - r.low) / 2 for r in results])),
        "cycles": float(np.median(cycles)),
        "experiments": runs,
    }


def tasks(quick: bool, runs: int | None) -> list[Task]:
    count = runs or (8 if quick else 200)
    return [
        Task(f"verify/{name}/{gain}", partial(coverage, guess, gain, count))
        for name, guess in GUESSES.items()
        for gain in GAINS
    ]


def tables(results: Results) -> list[Table]:
    rows = [
        [name, str(gain), f"{entry['covered']:.1%}", f"{entry['found']:.1%}"]
        + [number(entry[key]) for key in ("margin", "cycles", "experiments")]
        for name in GUESSES
        for gain in GAINS
        if (entry := results.get(f"verify/{name}/{gain}"))
    ]
    header = ["Response time", "True gain", "Covered", "Gain found", "Margin", "Cycles", "Runs"]
    title = "The 95% interval of `reszo verify`. Margins and cycles are medians."
    return [Table("verify", title, header, rows)]
