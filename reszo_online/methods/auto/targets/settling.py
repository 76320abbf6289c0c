"""Reads the settling time off one step response of all the outputs. It assumes no model."""

import math
from typing import NamedTuple

import numpy as np

from reszo_online.arguments import Vector
from reszo_online.methods.auto.targets import parameters as p


class Settling(NamedTuple):
    signal: float  # the step's effect, over the least that can be judged
    cycles: int = 0  # leading readings that are not yet at the final value
    tolerance: float = p.SETTLED  # what the noise let pass for that value, as a share of the effect

    def over(self, readings: int) -> bool:
        """Whether the outputs have stood still for as long as they moved."""
        return self.signal > 1 and readings >= 2 * self.cycles + 2

    @property
    def response_time(self) -> int:
        """What the noise hid is taken to die away exponentially."""
        return round(self.cycles * math.log(p.SETTLED) / math.log(self.tolerance))


def settling(changes: Vector, noise: Vector, weights: Vector, rested: int) -> Settling:
    """`changes` has a row a cycle since the step, from the level of `rested` readings before it.

    `noise` is each output's variance. The more there is, the more readings go into a block.
    """
    smooth, width = despiked(changes), math.ceil(len(changes) / p.BLOCKS)
    while True:
        found = _judge(smooth, width, noise, weights, rested)
        width += 1 + width // 2
        if found.signal > 1 or width > len(changes) / 3:
            return found


def _judge(smooth: Vector, width: int, noise: Vector, weights: Vector, rested: int) -> Settling:
    """Outputs with weights are judged together, as they count in the cost, and others alone."""
    count, tail = len(smooth) // width, smooth[-max(width, len(smooth) // 4) :]
    blocks, final = (
        smooth[: count * width].reshape(count, width, -1).mean(axis=1),
        tail.mean(axis=0),
    )

    def pooled(values: Vector, power: int = 1) -> Vector:
        together = values @ weights**power
        return np.concatenate([together[..., None], values[..., weights == 0]], axis=-1)

    # Laurent and Massart's bound on a weighted sum of squares of normal errors.
    unit = pooled(noise)
    bound = unit + 2 * np.sqrt(p.RARITY * pooled(noise**2, 2))
    bound += 2 * p.RARITY * np.r_[(noise * weights).max(), unit[1:]]
    effects = np.maximum(pooled(final**2) - bound * (1 / rested + 1 / len(tail)), 0.0)
    bound *= 1 / width + 1 / len(tail)
    signals = np.sqrt(effects / (bound + 1e-12 * effects + 1e-300)) * p.COARSEST
    heard = signals > 1
    if not heard.any():
        return Settling(float(signals.max()))
    allowed = (p.SETTLED**2 * effects + bound)[heard]
    unsettled = pooled((blocks - final) ** 2)[:, heard] > allowed
    last = int(np.flatnonzero(unsettled.any(axis=1)).max(initial=-1))
    tolerance = math.sqrt((allowed / effects[heard])[unsettled[last].argmax()])
    return Settling(float(signals.max()), width * (last + 1), tolerance)


def scatter(rest: Vector, stay: Vector) -> Vector:
    """Each output's variance of noise, from differences. The largest are the response's."""
    rest, stay = (part[np.r_[True, np.diff(part, axis=0).any(axis=1)]] for part in (rest, stay))
    bends = np.vstack([math.sqrt(3) * np.diff(rest, axis=0), np.diff(stay, 2, axis=0)])
    if not len(bends):
        return np.zeros(stay.shape[1])
    squares = np.sort(bends**2, axis=0)[: math.ceil(0.8 * len(bends))]
    normal = np.interp(len(squares) / len(bends), [0.8, 0.9, 1], [0.44, 0.62, 1])  # that mean
    return np.asarray(squares.mean(axis=0) / (6 * normal))


def despiked(readings: Vector) -> Vector:
    """A running median of three, which leaves a monotonic response as it is."""
    before, after, smooth = readings[:-2], readings[2:], readings.copy()
    smooth[1:-1] = np.clip(readings[1:-1], np.minimum(before, after), np.maximum(before, after))
    return smooth


def filled(readings: Vector) -> Vector:
    """Each missing value takes the one before it, or else the first that there is, or else zero."""
    known = ~np.isnan(readings)
    rows = np.where(known, np.arange(len(readings))[:, None], known.argmax(axis=0))
    return np.nan_to_num(np.take_along_axis(readings, np.maximum.accumulate(rows), axis=0))
