"""The cheap test for dynamics: repeat a setpoint now and then, and see if the reading moves."""

import math
from typing import NamedTuple

import numpy as np

from reszo_online.arguments import Vector
from reszo_online.methods.auto.response import parameters as p
from reszo_online.methods.auto.response.hold import median_of_three
from reszo_online.snapshot import Stateful


class Finding(NamedTuple):
    moved: bool = False  # by more than the noise, as far as that is known
    certain: bool = False  # by far more, and smoothly or once only, as no noise does
    prompt: bool = False  # the cost moved far less than it does when the setpoint changes
    exact: bool = False  # and not at all, on a plant with no noise


class Pauses(Stateful):
    """It counts in holds of so many cycles, and takes their settled values.

    Without `repeats` it only says when a review is due.
    """

    def __init__(self, cycles: int = 1, repeats: bool = True) -> None:
        self.count, self._due = 0, p.FIRST_PAUSE
        self._apart = max(p.CYCLES_APART // cycles, p.HOLDS_APART)
        self._longest = repeats * max(1, p.LONGEST_PAUSE // cycles)
        self._trivial = p.TRIVIAL if cycles == 1 else p.PROMPT  # a hold leaves a part of each step
        self._before: list[list[float]] = []
        self._held: list[list[float]] = []
        self._noise: Vector | float = 0.0  # of a difference between two readings
        self._excused: Vector | float = 0.0
        self._movement: Vector | float = 0.0
        self._length, self._extended = 0, False
        self._exact = False  # the last pause repeated its reading to the last digit

    @property
    def active(self) -> bool:
        return self._length > 0

    @property
    def near(self) -> bool:
        """Whether the next reading starts one."""
        return self.count + 1 >= self._due and not self.active

    def add(self, readings: list[float]) -> Finding | None:
        """What the pause showed, if this reading ends one."""
        if self.active:
            self._held.append(readings)
            with np.errstate(all="ignore"):
                return self._judge() if len(self._held) > self._length else None
        self._before = [*self._before[1 - p.FIRST_PAUSE :], readings]
        self.count += 1
        if len(self._before) == 2:  # the model's first two readings are at one setpoint
            self._noise = np.nan_to_num([abs(a - b) for a, b in zip(*self._before, strict=True)])
        if self.count < self._due:
            return None
        self._length = min(max(1, round(p.PAUSE_SHARE * self.count)), self._longest)
        self._length = min(self._length, 1) if self._exact else self._length
        self._held, self._extended = [readings], False
        spacing = p.PAUSE_SPACING ** (1 + self._exact)
        self._due = min(int(spacing * self.count), self.count + self._apart)
        return None if self.active else Finding()

    def begin_again(self) -> None:
        self.count, self._due = 0, p.FIRST_PAUSE

    def interrupt(self) -> None:
        """The plant was moved from outside, so a pause under way shows nothing."""
        if self.active:
            self._length, self._due = 0, self.count + p.FIRST_PAUSE

    def excuse(self) -> None:
        """The last movement proved to be drift or noise, so it takes a larger one next time."""
        self._excused = np.fmax(self._excused, 2 * self._movement)

    def _judge(self) -> Finding | None:
        held, changes = np.array(self._held), abs(np.diff(self._before, axis=0))
        if len(held) > 3:
            held = median_of_three(held)
        usual = np.nan_to_num(changes).mean(axis=0)
        # The range of pure noise grows with the number of readings.
        spread = np.fmax.reduce(held) - np.fmin.reduce(held)
        movement = self._movement = spread / (1 + math.log(self._length) / 2)
        moved = movement > np.maximum(p.MOVED * self._noise, self._trivial * usual)
        if moved.any() and not self._extended and self._length <= p.EXTENSION:
            self._length, self._extended = self._length + p.EXTENSION, True
            return None
        if len(held) > 3:
            wobble = np.nan_to_num(abs(np.diff(self._held[1:], 2, axis=0))).mean(
                axis=0
            ) / math.sqrt(3)
            self._noise = np.hypot(self._noise, wobble) / math.sqrt(2)
        self._length = 0
        certain = moved & (movement > np.maximum(p.CERTAIN * self._noise, self._excused))
        stuck = bool((changes[:, 0] == 0).mean() > 0.6)  # as a meter that is seldom renewed is
        prompt = movement[0] < p.PROMPT * usual[0] and not (stuck or moved.any())
        # A coarse or held meter repeats itself too, but does so between the pauses as well.
        exact = prompt and not spread.any() and (not np.any(self._noise) or changes[:, 0].all())
        self._exact = bool(exact and changes[:, 0].all())
        return Finding(bool(moved.any()) or stuck, bool(certain.any()), bool(prompt), bool(exact))
