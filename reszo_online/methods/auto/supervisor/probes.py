"""Where the supervisor probes: far enough to show, within the limits and the user's options."""

import math
from typing import Any

import numpy as np

from reszo_online.arguments import Vector, per_input
from reszo_online.methods.auto.supervisor import parameters as p
from reszo_online.methods.base import Diagnostics, Problem
from reszo_online.snapshot import Stateful


class Probes(Stateful):
    def __init__(self, problem: Problem, scale: Any, min_dither: Any, max_dither: Any) -> None:
        size = problem.start.size
        self.limits, self.start = problem.limits, problem.start
        # Its own stream, so that a probe leaves the search's directions as they would have been.
        self._rng = np.random.default_rng(problem.rng.spawn(1)[0].integers(2**63))
        self._scale = per_input("scale", scale, size, np.inf)
        self._apart = per_input("min_dither", min_dither, size, 0.0)
        self.most = per_input("max_dither", max_dither, size, np.inf)
        self.locate(problem.start)
        self.sizes = p.WIDEST_PROBE * self.span  # at which each input's effect is clear
        self.dither = np.zeros(size)  # the search's, while the signal was not in doubt
        self.least_radius = p.LEAST_RADIUS
        self.rise = 0.0  # what a move of one input to the trust region's edge costs
        self.aim = np.zeros(size)  # a way that keeps the outputs' limits; zero for any
        self._safest: tuple[float, Vector] | None = None

    @property
    def least(self) -> Vector:
        return np.maximum(self._apart, self.limits.resolution)

    def locate(self, place: Vector) -> None:
        """Set `span`. Without bounds it is a guess, which the distance travelled corrects."""
        width = self.limits.upper - self.limits.lower
        self.span: Vector = np.minimum(width, 2 * self._scale)
        if not np.isfinite(width).all():
            span = np.where(np.isfinite(self.span), self.span, 2.0)
            travelled = abs(place - self.start)[span > 0] / span[span > 0]
            room = 1 + math.sqrt(travelled @ travelled / place.size)
            self.span = np.where(np.isfinite(width), span, span * room)

    def distance(self, a: Vector, b: Vector) -> float:
        """In spans, for the input that differs most."""
        return float((abs(a - b) / np.where(self.span > 0, self.span, np.inf)).max())

    def learn(self, found: Diagnostics, growth: float) -> None:
        """Follow the model, by at most this factor upwards, since a lost signal looks flat."""
        span, least = self.span, p.LEAST_RADIUS * self.span
        self.least_radius = p.HELD_RADIUS if found.response_time else p.LEAST_RADIUS
        dither = np.fmin(found.dither, growth * self.dither)
        self.dither = np.maximum(dither, least / p.DITHERS)
        if found.curvature is None or found.noise is None:
            return
        sizes = np.fmin(np.sqrt(2 * p.RISE * found.noise / found.curvature), p.WIDEST_RADIUS * span)
        sizes = np.maximum(sizes, np.minimum(p.DITHERS * found.dither, p.WIDEST_PROBE * span))
        sizes = np.fmin(sizes, growth * self.sizes)
        self.sizes = np.maximum(sizes, np.maximum(p.LEAST_PROBE * span, self.least))
        rises = found.curvature * np.maximum(self.sizes, least) ** 2 / 2
        self.rise = float(np.nan_to_num(rises.mean(), posinf=0.0))

    def note(self, x: Vector, reading: list[float]) -> None:
        """Keep the setpoint at which the outputs were farthest within their limits."""
        if self._safest is None or max(reading[1:]) < self._safest[0]:
            self._safest = max(reading[1:]), x

    def steer(self, estimate: Vector) -> None:
        """Aim at the safest setpoint since the last review."""
        self.aim = 0 * estimate if self._safest is None else self._safest[1] - estimate
        self._safest = None

    def around(self, place: Vector, rounds: int) -> list[Vector]:
        """A place for each round of a test of the signal, in which all inputs move at once."""
        first = self.sizes * math.sqrt(p.PROBE_RISE / max(1, int((self.span > 0).sum())))
        widest = p.WIDEST_PROBE * self.span
        first = np.minimum(first, widest)
        shares = np.minimum(np.arange(rounds) / (p.ROUNDS - 1), 1.0)[:, None]
        ways = self._rng.choice([-1.0, 1.0], (rounds, place.size))
        if self.aim.any():
            aim = self.aim / (first + 1e-300)
            ways[:2] = aim / abs(aim).max()
        sizes = first ** (1 - shares) * widest**shares
        return [self.offset(place, offsets) for offsets in sizes * ways]

    def offset(self, place: Vector, offsets: Vector) -> Vector:
        """An offset that a bound would cut short goes the other way."""
        sizes = np.maximum(abs(offsets), np.maximum(self.limits.resolution, 2 * self._apart))
        offsets = np.sign(offsets) * np.minimum(sizes, self.most)
        ahead, back = self.allowed(place + offsets), self.allowed(place - offsets)
        return np.where(abs(back - place) > 2 * abs(ahead - place), back, ahead)

    def allowed(self, place: Vector) -> Vector:
        return self.limits.snap(place, self.limits.lower, self.limits.upper)

    def near(self, best: Vector, place: Vector) -> Vector:
        """The estimate to report while the plant is at `place`: within `max_dither` of it."""
        return np.minimum(np.maximum(best, place - self.most), place + self.most)

    def setpoint(self, place: Vector, best: Vector) -> Vector:
        """`place`, kept `min_dither` from the estimate."""
        if not self._apart.any():
            return place
        estimate = self.near(best, place)
        offsets = np.copysign(self._apart, place - estimate)
        blocked = self.limits.project(estimate + offsets) != estimate + offsets
        apart = estimate + np.where(blocked, -offsets, offsets)
        return np.where(abs(place - estimate) < self._apart, apart, place)
