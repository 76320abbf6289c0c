"""The trust region: the best place that evidence vouches for, and how far the search may stray."""

import numpy as np

from reszo_online.arguments import Vector
from reszo_online.methods.auto.supervisor import parameters as p
from reszo_online.methods.auto.supervisor.monitor import Monitor
from reszo_online.methods.auto.supervisor.probes import Probes
from reszo_online.snapshot import Stateful


class Region(Stateful):
    """A box about `best`, which the estimate may not leave without evidence.

    A fall in the readings is evidence only during an approach, which lasts from the start, or from
    a comparison won on a still plant, until they stop falling. At other times it may be the
    plant's own doing. Readings that stay the same vouch for a short way.
    """

    def __init__(self, place: Vector, level: Vector, probes: Probes) -> None:
        self._probes, self.best = probes, place
        self._growth = 0.0  # the radius that a comparison has earned, in spans
        self._widest = p.FIRST_RADIUS  # that of an approach
        self.accept(place, level, True)

    @property
    def idle(self) -> bool:
        """Whether the estimate has long stayed where it is, whatever the model says of it."""
        return self._idle >= 2 * p.CALM

    def outside(self, x: Vector) -> bool:
        return bool((abs(x - self.best) > self._radius).any())

    def confine(self, x: Vector) -> Vector:
        """The nearest setpoint that leaves the estimate its usual dither, and no more."""
        confined: Vector = np.minimum(np.maximum(x, self._low), self._high)
        return confined

    def towards(self, x: Vector) -> Vector:
        """`x`, or the point on the way to it that is a little outside."""
        way = x - self.best
        return self.best + way / max(1.0, (abs(way) / self._radius).max() / 1.5)

    def accept(self, place: Vector, level: Vector, approaching: bool = False) -> None:
        """Make a place the best, on direct evidence."""
        self.best = self._compared = self._reviewed = self._resting = place
        self.level, self.approaching = level, approaching
        self._stalled, self._idle, self._path = 0, 0, 0.0
        self.resize()

    def grow(self, place: Vector) -> None:
        self._growth = min(p.GROWTH * self._distance(place), p.APPROACH_RADIUS)
        self._widest = p.APPROACH_RADIUS

    def shrink(self) -> None:
        self._growth, self._widest = 0.0, p.APPROACH_RADIUS

    def vouch(self, estimate: Vector, monitor: Monitor) -> bool:
        """Take a fall in the readings as evidence for the estimate, if this is an approach."""
        if not (self.approaching and monitor.better(self.level)):
            return False
        path = self._path + self._distance(estimate)
        if path > p.APPROACH_PATH:
            return False
        self.accept(estimate, monitor.level, True)
        self._path = path
        return True

    def review(self, estimate: Vector, monitor: Monitor, arrived: bool, signal: bool) -> None:
        """`arrived` is the model's word that it has no more way to go."""
        self._growth *= p.DECAY
        steady = monitor.steady(monitor.level if arrived else self.level)  # a baseline may drift
        if not self.approaching:
            self._widest = p.APPROACH_RADIUS
        if self.approaching:
            stalled = self._stalled + 1
            fell = self.vouch(estimate, monitor)
            self._stalled = 0 if fell and not arrived else stalled
            self.approaching = self._stalled < p.PATIENCE + estimate.size // 3
        elif signal and steady:
            # The estimate of a review ago has steady readings on both sides of it.
            creep = np.maximum(p.CREEP * self._probes.span, 2 * self._radius)
            if (abs(self._reviewed - self._compared) <= creep).all():
                self.best = self._reviewed
        self._reviewed = estimate if steady else self.best
        self._idle += 1
        if not steady or (abs(estimate - self._resting) > p.IDLE * self._probes.sizes).any():
            self._resting, self._idle = estimate, 0
        self.resize()

    def prolong(self) -> None:
        self._stalled = 0

    def resize(self) -> None:
        probes = self._probes
        probes.locate(self.best)
        usual = np.maximum(probes.sizes, probes.least_radius * probes.span)
        wide = self._widest if self.approaching else self._growth
        radius = np.maximum(usual, wide * probes.span)
        # A frozen input has no span, and its value may be off by a rounding.
        self._radius = np.where(probes.span > 0, radius, np.inf)
        reach = self._radius + np.maximum(radius / 2, 2 * probes.least)
        self._low, self._high = self.best - reach, self.best + reach

    def _distance(self, x: Vector) -> float:
        return self._probes.distance(x, self.best)


class Fallback(Stateful):
    """The start, or a later place that has read no worse for a long time.

    Short comparisons can be fooled by a slow response, so the level is checked against this one.
    """

    def __init__(self, place: Vector, level: Vector) -> None:
        self.place, self.level = place, level
        self.age = self._worse = self._sound = 0  # in reviews
        self._patience = p.SUSPECTED

    @property
    def suspect(self) -> bool:
        return self._worse > 0 and self._patience == p.SUSPECTED

    def clear(self, best: Vector, level: Vector) -> None:
        """A test has found no harm. The baseline may be rising, so the next one waits longer."""
        self.place, self.level, self.age, self._worse = best, level, 0, 0
        self._patience = min(p.BACK_OFF**2 * self._patience, p.DRIFTING_TEST)

    def review(self, best: Vector, away: bool, monitor: Monitor, signal: bool) -> bool:
        """Whether the search is suspected of harm for long enough to test it."""
        worse = monitor.worse(self.level)
        if worse and not away:  # the plant itself has changed
            self.level, worse = monitor.level, False
        self.age = self.age + 1 if away else 0
        self._worse = self._worse + 1 if worse else 0
        self._sound = self._sound + 1 if signal and not worse else 0
        if self._sound >= p.CONFIRMED:
            self.place, self.age, self._sound = best if away else self.place, 0, 0
            self.level = monitor.level if monitor.better(self.level) else self.level
        return self._worse >= self._patience
