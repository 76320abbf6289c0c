"""The traits of a random plant, and the streams that they are drawn from."""

import math
from zlib import crc32

import numpy as np
from numpy.typing import NDArray

from sim.plants.base import generator

Array = NDArray[np.float64]  # inputs lie along the last axis, and any others count runs

# Each kind with its odds. Changing a trait's odds changes that trait in existing seeds.
TRAITS: dict[str, dict[str, int]] = {
    "inputs": {"1": 3, "2": 5, "3": 4, "4": 3, "5": 2, "6": 2, "9": 2, "12": 1},
    "shape": {"bowl": 3, "peak": 2, "skewed": 2, "valley": 2, "bound": 2},
    "start": {"far": 4, "near": 1},
    "response": {
        "instant": 5,
        "lag": 3,
        "actuators": 2,
        "delays": 2,
        "partial": 2,
        "inverse": 2,
        "inertia": 2,
        "meter": 2,
        "ringing": 2,
        "backlash": 2,
        "echo": 2,
    },
    "noise": {"white": 3, "coloured": 2, "spikes": 1, "coarse": 1},
    "swing": {"none": 2, "baseline": 1, "gain": 1},
    "optimum": {"still": 2, "drifts": 1, "jumps": 1},
    "signal": {"steady": 3, "lost": 1},
}


def stream(seed: int, name: str, *more: int) -> np.random.Generator:
    """Streams go by name, so that a new trait leaves the draws of the others as they are."""
    return generator(seed, crc32(name.encode()), *more)


def traits_of(seed: int, **fixed: str) -> dict[str, str]:
    """The kind of each trait, without the cost of building the plant."""
    for trait, kind in fixed.items():
        if trait not in TRAITS:
            raise ValueError(f"there is no trait {trait!r}. Choose from: {', '.join(TRAITS)}.")
        if kind not in TRAITS[trait]:
            raise ValueError(f"{trait} is one of {list(TRAITS[trait])}, not {kind!r}")
    traits = {}
    for trait, odds in TRAITS.items():
        urn = [kind for kind, count in odds.items() for _ in range(count)]
        traits[trait] = fixed.get(trait, urn[stream(seed, f"kind of {trait}").integers(len(urn))])
    if traits["inputs"] == "1" and traits["shape"] == "valley":
        traits["shape"] = "bowl"  # one input leaves no room for a bend
    return traits


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def signs(rng: np.random.Generator, size: int) -> Array:
    return np.where(rng.random(size) < 0.5, -1.0, 1.0)
