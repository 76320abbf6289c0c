"""Finds the inputs that have no measurable effect, by moving the suspects on their own."""

import math

import numpy as np

from reszo_online.arguments import Vector
from reszo_online.methods.auto.supervisor import parameters as p
from reszo_online.methods.auto.supervisor.probes import Probes
from reszo_online.methods.base import Diagnostics
from reszo_online.snapshot import Stateful

# The moves that test a group. The first is small, and clears most inputs at little cost. The
# control moves all inputs, and must show an effect. The last is to the group's starting values.
GENTLE, UP, DOWN, CONTROL, BACK = range(5)


class Screening(Stateful):
    """Suspects are tested as a group, which is halved if it shows an effect."""

    def __init__(self) -> None:
        self.ineffective: list[int] = []
        self._cleared: list[int] = []
        self._groups: list[list[int]] = []  # still to test; the last one first
        self._queue: list[int] = []  # further suspects, the weakest first
        self._move, self._rounds = GENTLE, 2
        self._wait = self._interval = p.SCREEN_AFTER

    @property
    def controlling(self) -> bool:
        return self._move == CONTROL

    def due(self, found: Diagnostics, probes: Probes) -> bool:
        """Count a review. True if there is a group to test."""
        self._wait -= 1
        if self._groups or self._wait > 0 or found.curvature is None:
            return bool(self._groups)
        self._wait = self._interval = min(2 * self._interval, p.ROUTINE_TEST)
        span = probes.span
        effects = np.where(span > 0, found.curvature * (p.SCREEN * span) ** 2 / 2, 0.0)
        effects[self.ineffective] = 0.0
        count = (p.CLEAR * (found.noise or 0.0) / (p.DETECTABLE * effects.max())) ** 2
        suspects: list[int] = []
        if count <= p.LONGEST_SCREEN:
            self._rounds = 1 + math.ceil(math.log(max(count, 2), 3))
            able = (span > 0) & (probes.most >= p.SCREEN * span)
            able &= effects < p.WEAK * effects.max()
            able[self.ineffective + self._cleared] = False
            ranked = [int(i) for i in np.argsort(effects) if able[i]]
            suspects, self._queue = ranked[:1], ranked[1:]
            if not ranked and self._interval == p.ROUTINE_TEST:
                self._cleared = []
        self._groups = [group for group in (list(self.ineffective), suspects) if group]
        return bool(self._groups)

    def hasten(self) -> None:
        """The plant has changed, so an input may have come to life, or died."""
        self._cleared = []
        self._wait, self._interval = min(self._wait, p.SCREEN_AFTER), p.SCREEN_AFTER

    def abandon(self) -> None:
        self._groups, self._move = [], GENTLE

    def places(self, place: Vector, probes: Probes) -> list[Vector]:
        """The other place for each round of the next comparison."""
        group, offsets = self._groups[-1], np.zeros(place.size)
        if self._move == CONTROL:
            return probes.around(place, p.ROUNDS)
        if self._move == BACK:
            offsets[group] = (probes.allowed(probes.start) - place)[group]
            return [place + offsets] * self._rounds
        wide = p.SCREEN * probes.span
        offsets[group] = (
            np.minimum(1.5 * probes.sizes, wide / 2) if self._move == GENTLE else wide
        )[group]
        offsets[group[1::2]] *= -1
        other = probes.offset(place, -offsets if self._move == DOWN else offsets)
        return [other] * (1 if self._move == GENTLE else self._rounds)

    def conclude(self, effect: bool) -> bool:
        """Take the result of a move. True if that group is done with."""
        effect &= not self.controlling
        self._move += 1
        if not effect and self._move <= BACK:
            return False
        group, self._move = self._groups.pop(), GENTLE
        parked = group[0] in self.ineffective
        self.ineffective = [i for i in self.ineffective if i not in group]
        if not effect:
            self.ineffective = sorted(self.ineffective + group)
            if self._queue and not self._groups:  # the next weakest may have none either
                size = len(self.ineffective)
                self._groups, self._queue = [self._queue[:size]], self._queue[size:]
        elif len(group) == 1:
            self._cleared += group
            self._queue = self._queue if parked else []
        else:
            self._groups += [group[len(group) // 2 :], group[: len(group) // 2]]
        return True
