"""Stays at a setpoint until the outputs have settled. If they do not, it steps back and forth."""

import math
from typing import Literal

import numpy as np

from reszo_online.arguments import Vector
from reszo_online.methods.auto.targets import parameters as p
from reszo_online.methods.auto.targets.settling import Settling, filled, scatter, settling
from reszo_online.snapshot import Stateful

Move = Literal["further", "back"]


class StepTest(Stateful):
    def __init__(self, before: list[Vector], weights: Vector, least: int, patience: int) -> None:
        """`before` is the last readings at rest. A stay lasts `least` cycles or more.

        The test ends with no result when a stay of `patience` cycles shows no effect.
        """
        self._weights, self._least, self._patience = weights, least, patience
        self._before = before[-p.BLOCKS :]
        self._earlier: Vector | None = None  # the changes in the stay before this one
        self._further = patience > least  # the first step may be lengthened once
        self._stride = 1  # a long stay keeps only one reading in so many
        self._begin_stay(max(p.FIRST_STAY, 2 * least, patience))
        self.over, self.signal = False, 0.0
        self.response_time: int | None = None

    def _begin_stay(self, limit: int) -> None:
        self._rows: list[Vector] = []
        self._cycles, self._limit = 0, limit
        while limit > p.MOST_ROWS * self._stride:
            self._stride *= 2
            self._earlier = None if self._earlier is None else self._earlier[1::2].copy()

    def add(self, values: Vector) -> Move | None:
        """Take a reading, with NaN for what is missing. Returns how the setpoint must change."""
        self._cycles += 1
        if self._cycles % self._stride:
            return None
        self._rows.append(values)
        count, early = len(self._rows), self._cycles < self._limit
        if early and (self._cycles < self._least or count % (1 + count // p.BLOCKS)):
            return None
        table = filled(np.array(self._before + self._rows))
        before, stay = table[:-count], table[-count:]
        changes, noise = stay - np.median(before, axis=0), scatter(before, stay)
        found = settling(changes, noise, self._weights, len(before))
        heard, further, self._further = found.signal > 1, self._further, False
        if self._conclude(found, count):
            return None
        if further and not heard:
            # Twice the stay, or a dead time as long as the first would pass for a prompt answer.
            self._least = 2 * self._cycles
            self._begin_stay(self._limit)
            return "further"
        if early and (heard or self._earlier is not None or self._cycles < self._patience):
            return None
        if self._earlier is not None:
            # A drift goes on alike in two stays, while the responses to their steps are opposite.
            difference = changes[: len(self._earlier)] - self._earlier
            found = settling(difference, 2 * noise, self._weights, len(before))
            if self._conclude(found, len(difference)):
                return None
        self.over = self._cycles >= (p.LONGEST_STAY if heard else self._patience)
        if self.over:
            return None
        self._earlier, self._before = changes, self._rows[-min(count // 3, p.BLOCKS) :]
        self._least = self._cycles  # outputs that turn round seem to stand still for a while
        self._begin_stay(math.ceil(p.STAY_GROWTH * self._cycles))
        return "back"

    def _conclude(self, found: Settling, count: int) -> bool:
        self.signal = found.signal
        if found.over(count):
            self.over, self.response_time = True, self._stride * found.response_time
        return self.over
