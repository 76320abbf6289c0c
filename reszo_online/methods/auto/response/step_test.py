"""The step test: go out and back, and see if the reading moves while the setpoint rests.

It needs no model, so no shape of the cost can mislead it. Each stay out is compared with the
rests before and after it, which cancels a drifting baseline.
"""

import math
from typing import Literal

import numpy as np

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
        self._region, self._rng, self._back = region, rng, back
        self.centre = self.setpoint = centre
        self.size = min(max(size, p.LEAST_STEP), p.WIDEST_DITHER)
        self.result: Result | None = None
        self.cycles = self._skips = 0
        self._stays: list[list[list[float]]] = [[]]
        self._votes: list[Result] = []
        self._length = p.STAY

    def add(self, x: Vector, readings: list[float]) -> None:
        self.cycles += 1
        stay = self._stays[-1]
        if not stay and not self._region.arrived(x, self.setpoint) and self.cycles % p.STAY:
            return
        self._skips = 0 if readings else self._skips + 1
        if self._skips >= p.OUTAGE:  # the plant may not work here
            self.result = "silent"
        if not readings:
            return
        stay.append(readings)
        if len(stay) < self._length:
            return
        if len(self._stays) == 3:
            self._judge(np.array(self._stays))
            del self._stays[:2]
        self._stays.append([])
        self.setpoint = self._step() if len(self._stays) == 2 else self.centre

    def start_over(self) -> None:
        """The plant was moved from outside, so the stays so far show nothing."""
        self._stays, self.setpoint = [[]], self.centre

    def _step(self) -> Vector:
        ways = np.sign(self._back - self.centre)
        ways = np.where(ways == 0, self._region.inwards(self.centre), ways)
        return self._region.step(
            self.centre, self.size * ways * self._rng.uniform(0.5, 1.5, ways.size)
        )

    def _judge(self, stays: Vector) -> None:
        stays = np.nan_to_num(stays - stays[:1, -1:])
        bends = np.sort(abs(np.diff(stays, 2, axis=1)).reshape(-1, stays.shape[2]), axis=0)
        noise = bends[: len(bends) * 4 // 5].mean(axis=0) / 1.36  # the trimmed mean's, if normal
        before, out, after = (median_of_three(stay) for stay in stays)
        contrast, deviation = out - (before + after) / 2, math.sqrt(1.5) * noise
        effect = abs(contrast).max(axis=0)
        # The difference of the means on either side of each moment.
        early = np.arange(1, len(contrast))[:, None]
        late = len(contrast) - early
        shifts = (
            abs(np.cumsum(contrast - contrast.mean(axis=0), axis=0)[:-1])
            * len(contrast)
            / (early * late)
        )
        least = np.maximum(p.MOVED * deviation * np.sqrt(1 / early + 1 / late), p.TRIVIAL * effect)
        if (shifts > p.STEP_MOVED * least).any():
            self._votes.append("lagging")
        elif (abs(contrast.mean(axis=0)) > p.STEP_EFFECT * noise)[0]:
            self._votes.append("prompt")
        elif self.size < p.WIDEST_DITHER:
            self.size = min(2 * self.size, p.WIDEST_DITHER)
        else:
            self._votes.append("silent")
        self.result = next((vote for vote in self._votes if self._votes.count(vote) > 1), None)
