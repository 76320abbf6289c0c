"""The first readings, which give the cost's offset, scale and noise before any regression."""

import math
from dataclasses import dataclass

import numpy as np

from reszo_online.arguments import Vector

QUIET = 1e-5


@dataclass(frozen=True)
class Scales:
    offset: float
    unit: float
    noise: float
    slope: float
    curvature: float
    radius: float


def measure(offsets: Vector, readings: Vector) -> Scales:
    """Rows of zeros are readings at rest; the first two probes of the rest are a ± pair."""
    lengths = np.linalg.norm(offsets, axis=1)
    rest = lengths <= lengths[0]
    offset = float(np.median(readings[rest]))
    changes = readings[~rest] - offset
    noise = float(np.std(readings[rest] - offset, ddof=1)) if rest.sum() > 1 else 0.0
    unit = _rms(changes) or noise or abs(offset) or 1.0
    radius = _rms(lengths[~rest]) or 0.02
    curvature = 0.0
    if changes.size >= 2:
        curvature = max(0.0, abs(changes[0] + changes[1]) - 3 * noise) / unit / radius**2
    return Scales(offset, unit, max(noise / unit, QUIET), 1 / radius, curvature, radius)


def _rms(values: Vector) -> float:
    return math.hypot(*values) / math.sqrt(max(1, values.size))
