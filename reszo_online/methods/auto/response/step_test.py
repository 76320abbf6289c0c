"""The step test: go out and back, and see if the reading moves while the setpoint rests.

It needs no model, so no shape of the cost can mislead it. Each stay out is compared with the
rests before and after it, which cancels a drifting baseline.
"""

import math
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from reszo_online.arguments import Vector
from reszo_online.methods.auto.response import parameters as p
from reszo_online.methods.auto.response.hold import median_of_three
from reszo_online.methods.auto.response.region import Region
from reszo_online.snapshot import Stateful

Result = Literal["prompt", "lagging", "silent"]


class StepTest(Stateful):
    def __init__(
        self, region: Region, rng: np.random.Generator, centre: Vector, back: Vector, size: float
    ) -> None:
        """Steps go towards `back`, where the plant is known to work, by `size` spans at first."""
        self._region, self._rng, self.centre = region, rng, centre
        self._ways = region.towards(centre, back)
        self._rest = region.rest(centre, -self._ways)
        self.size = min(max(size, p.LEAST_STEP), p.WIDEST_DITHER)
        self.result: Result | None = None
        self.cycles = self._skips = 0
        self._votes: list[Result] = []
        self._rounds = -1
        self.start_over()

    def start_over(self) -> None:
        """The plant was moved from outside, so the stays so far show nothing."""
        self._stays: list[list[list[float]]] = [[]]
        self._rounds += 1
        self.setpoint = self._rest
        self._ramp: int | None = None  # cycles that `max_step` still needs to get there

    def add(self, x: Vector, readings: list[float]) -> None:
        self.cycles += 1
        self._skips = 0 if readings else self._skips + 1
        if self._skips >= p.OUTAGE or self._rounds > p.ROUNDS:
            self.result = "silent"
        self._ramp = self._region.ramp(x, self.setpoint) if self._ramp is None else self._ramp - 1
        if self._ramp > 0 or not readings:
            return
        self._stays[-1].append(readings)
        if len(self._stays[-1]) < p.STAY:
            return
        if len(self._stays) == 3:
            self._judge(np.concatenate(self._stays))
            del self._stays[:2]
        self._stays.append([])
        self.setpoint, self._ramp = self._rest, None
        if len(self._stays) == 2:
            offsets = self.size * self._ways * self._rng.uniform(0.5, 1.5, self._ways.size)
            self.setpoint = self._region.step(self.centre, offsets)

    def _judge(self, readings: Vector) -> None:
        readings = np.nan_to_num(readings - readings[p.STAY - 1])
        noise = scatter(readings.reshape(3, p.STAY, -1))
        before, out, after = median_of_three(readings).reshape(3, p.STAY, -1)
        before[0] = before[1]  # it has no neighbour to check it
        contrast = out - (before + after) / 2
        effect, needed = abs(contrast.mean(axis=0))[0], p.STEP_EFFECT * noise[0]
        if moves(contrast, math.sqrt(1.5) * noise, abs(contrast).max(axis=0)).any():
            self._votes.append("lagging")
        elif effect > needed:
            self._votes.append("prompt")
        elif self.size < p.WIDEST_DITHER:
            growth = math.sqrt(2 * needed / effect) if 4 * effect > needed else 3.0
            self.size = min(growth * self.size, p.WIDEST_DITHER)
        else:
            self._votes.append("silent")
        self._rounds += 1
        self.result = next((vote for vote in self._votes if self._votes.count(vote) > 1), None)
        if self._rounds >= p.ROUNDS and not self.result:
            self.result = "silent"


def answered_at_once(stay: list[list[float]]) -> bool:
    """Whether the readings jumped and then stood still. The first two are from before the step."""
    if len(stay) < p.FIRST_PAUSE + 2:
        return False
    with np.errstate(all="ignore"):
        readings = np.nan_to_num(stay)
        noise, smooth = scatter(readings[None, 2:]), median_of_three(readings)
        jump = abs(smooth[2] - smooth[1])
        clear = jump[0] > 3 * p.STEP_EFFECT * noise[0]
        return bool(clear) and not moves(smooth[2:], noise, jump).any()


def scatter(stays: Vector) -> Vector:
    """Each column's noise, from the smaller four fifths of the second differences in the stays."""
    bends = np.sort(abs(np.diff(stays, 2, axis=1)).reshape(-1, stays.shape[2]), axis=0)
    noise: Vector = bends[: len(bends) * 4 // 5].mean(axis=0) / 1.37  # as for normal noise
    return noise


def moves(readings: Vector, noise: Vector, effect: Vector) -> NDArray[np.bool_]:
    """Per column: whether the means on either side of some moment differ."""
    early = np.arange(1, len(readings))[:, None]
    weights = 1 / early + 1 / (len(readings) - early)
    shifts = abs(np.cumsum(readings - readings.mean(axis=0), axis=0)[:-1]) * weights
    least = np.maximum(p.STEP_MOVED * noise * np.sqrt(weights), p.TRIVIAL * effect)
    return np.asarray((shifts > least).any(axis=0))
