"""Is `auto` any the worse for a very long run on a noisy plant that stands still?"""

import copy
import gc
import io
import pickle
import sys
from statistics import fmean, median
from typing import Any

import numpy as np

from reszo_online import Seeker
from reszo_online.arguments import Vector
from sim.bench.tasks import Entry
from sim.bench.timing import ROUNDS, timed_cycle
from sim.plants import Bowl

INPUTS, NOISE = 4, 0.01
YOUNG = 1000  # cycles
MOVES, MOVE = 15, 0.3  # of the optimum, each in a copy of the run; the length on each input
FOUND = 0.05  # of the gap that the move opened
PATIENCE = 2000  # cycles


class _Sensor:
    def __init__(self, bowl: Bowl, seed: int, shift: Vector | float = 0.0) -> None:
        self._bowl, self._shift = bowl, shift
        self._rng = np.random.default_rng([seed, 1])

    def gap(self, x: Vector) -> float:
        return self._bowl.cost(x - self._shift)

    def __call__(self, x: Vector) -> float:
        return self.gap(x) + NOISE * self._rng.standard_normal()


class _Census(pickle.Pickler):
    """Pickling visits the whole state, so it can count what is not finite there."""

    nans = infinities = 0

    def persistent_id(self, value: Any) -> None:
        if isinstance(value, float | np.ndarray) and np.asarray(value).dtype.kind == "f":
            self.nans += int(np.isnan(value).sum())
            self.infinities += int(np.isinf(value).sum())


def measure(cycles: int, seed: int) -> Entry:
    bowl = Bowl(INPUTS, seed)
    sensor, seeker = _Sensor(bowl, seed), Seeker(bowl.start, bowl.bounds, seed=seed)
    ages, copies = [], []
    for done, age in ((0, YOUNG), (YOUNG, cycles)):
        for _ in range(age - done):
            seeker.tell(sensor(seeker.ask()))
        gc.collect()
        blocks = sys.getallocatedblocks()
        census = _Census(state := io.BytesIO())
        census.dump(seeker)
        copies.append(copy.deepcopy(seeker))
        ages.append(
            {
                "cycles": age,
                "blocks": blocks,
                "bytes": state.tell(),
                "nans": census.nans,
                "infinities": census.infinities,
            }
        )
    for figures, saved in zip(ages, copies, strict=True):
        figures["to_find"] = int(median(_cycles_to_find(saved, bowl, n) for n in range(MOVES)))
    # In turn, so that both ages meet the same load.
    times = [[_mean_cycle(saved, sensor) for saved in copies] for _ in range(ROUNDS)]
    seconds = np.median(times, axis=0)
    return {"ages": [age | {"seconds": s} for age, s in zip(ages, seconds, strict=True)]}


def _mean_cycle(seeker: Seeker, sensor: _Sensor) -> float:
    return fmean(timed_cycle(seeker, sensor)[0] for _ in range(YOUNG // ROUNDS))


def _cycles_to_find(saved: Seeker, bowl: Bowl, seed: int) -> int:
    seeker = copy.deepcopy(saved)
    sensor = _Sensor(bowl, seed, MOVE * np.random.default_rng(seed).choice([-1.0, 1.0], INPUTS))
    enough = FOUND * sensor.gap(bowl.optimum())
    for cycle in range(1, PATIENCE):
        seeker.tell(sensor(seeker.ask()))
        if sensor.gap(seeker.estimate) < enough:
            return cycle
    return PATIENCE
