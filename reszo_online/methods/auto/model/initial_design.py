"""The first readings, which give the cost's offset, scale and noise before any regression."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from reszo_online.arguments import Vector
from reszo_online.methods.auto.model import parameters as p


class Scales(NamedTuple):
    """The surrogate's unit of cost is the change that a probe at `radius` makes."""

    offset: float
    unit: float
    noise: float  # this and the curvature are in that unit
    curvature: float
    radius: float

    @property
    def faint(self) -> bool:
        return self.noise * p.DESIGN_SIGNAL > 1


def probes(directions: Vector, noisy: bool) -> Vector:
    """A ± pair for the curvature, another reading at rest if there is noise, and the rest."""
    first, rest = directions[:1], np.zeros((int(noisy), directions.shape[1]))
    return np.concatenate([-first, first, rest, directions[1:]])


def at_rest(offsets: Vector) -> NDArray[np.intp]:
    """The first reading is at rest, and so is any other at the same place."""
    return np.flatnonzero((offsets == offsets[0]).all(axis=1))


def measure(offsets: Vector, readings: Vector) -> Scales:
    lengths = np.linalg.norm(offsets - offsets[0], axis=1)
    rest = lengths == 0
    offset = float(np.median(readings[rest]))
    changes, lengths = readings[~rest] - offset, lengths[~rest]
    noise = _spread(np.sort(abs(readings[rest] - offset))[1:], least=2)
    unit = _spread(np.sort(abs(changes)), least=3) or noise or abs(offset) or 1.0
    if noise > p.DESIGN_OUTLIER * unit:
        noise = unit  # the probes hold the noise too, so a reading at rest was an outlier
    radius = _spread(lengths, least=lengths.size) or 1.0
    curvature = 0.0
    if changes.size >= 2 and abs(changes[:2]).max() <= p.DESIGN_OUTLIER * unit:
        curvature = max(0.0, abs(changes[0] + changes[1]) - 3 * noise) / unit / radius**2
    return Scales(offset, unit, max(noise / unit, p.LEAST_NOISE), curvature, radius)


def _spread(rising: Vector, least: int) -> float:
    """The root mean square, without a gross last value if `least` others remain."""
    if rising.size > least and rising[-1] > p.DESIGN_OUTLIER * rising[-2] > 0:
        rising = rising[:-1]
    return math.hypot(*rising) / math.sqrt(max(1, rising.size))
