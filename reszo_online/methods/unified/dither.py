"""The dither, which is the only experiment that the search makes."""

import math

import numpy as np
from numpy.random import Generator

from reszo_online.arguments import Vector
from reszo_online.methods.unified.arrays import Array, rms
from reszo_online.methods.unified.estimator import Estimator
from reszo_online.methods.unified.posterior import Posterior
from reszo_online.methods.unified.settings import Settings
from reszo_online.methods.unified.space import Box
from reszo_online.methods.unified.step import Axes
from reszo_online.snapshot import Stateful

SIZES = 0.3, 1.5  # with one size for all probes, the curvature could not be told from the level
FARTHEST = 1.7  # times the widest dither, for any one input
LONGEST = 400  # cycles, of a probe for a signal that has not shown
DARK = 0.05  # the probability of a signal below which the plant mostly rests
DUTY = 6  # one part in so many of the time goes to probes that are likely to show nothing


class Pattern(Stateful):
    """Probes either way along the rows of random orthogonal bases, of about 1 for each input."""

    def __init__(self, size: int, rng: Generator) -> None:
        self._rng, self._queue, self._used, self._left = rng, np.zeros((0, size)), 0, 0

    def take(self, count: int, dwell: float, spare: float = 0.0) -> Array:
        """The next cycles, a row each, and up to `spare` more if that ends a probe."""
        rows: list[int] = []
        queue = self._queue
        while len(rows) < count or 0 < self._left <= spare:
            if not 0 < self._left <= 6 * dwell:
                u, v = self._rng.random(2).tolist() if dwell > 1 else (0, 0)
                self._used, self._left = (
                    self._used + 1,
                    max(1, int(dwell * (0.6 + 0.8 * u) + v - 0.3)),
                )
                if self._used >= len(queue):
                    queue = np.vstack([queue, self._probes()])
            rows.append(self._used)
            self._left -= 1
        self._queue, self._used = queue[self._used :].copy(), 0
        return queue[rows]

    def _probes(self) -> Array:
        rng, size = self._rng, self._queue.shape[1]
        bases = np.linalg.qr(rng.standard_normal((1 + 24 // size, size, size)))[0].reshape(-1, size)
        bases *= rng.choice([-1, 1], (len(bases), 1)) * math.sqrt(size)
        probes: Array = bases.repeat(2, 0) * rng.uniform(*SIZES, (2 * len(bases), 1))
        probes[1::2] *= -1
        return probes


class Dither(Stateful):
    def __init__(self, size: int, rng: Generator, s: Settings) -> None:
        self._rng, self._s, self._patterns = rng, s, [Pattern(size, rng), Pattern(size, rng)]
        self.width, self.dwell = s.first_dither, max(1.0, (s.response_time or 0) / 2)
        self._second, self._redraw = 1.0, 0  # the second pattern's dwell, and until which cycle
        self._load, self._way = np.zeros(size), np.zeros(size)  # behind any play, and its last move

    def blind(self, estimator: Estimator, box: Box) -> Array:
        """The offsets before there is a model. They widen for as long as no reading differs."""
        record = estimator.record
        if record.count > 6 * self.dwell + 2 * record.meter.hold:
            self.width = min(1.1 * self.width, self._s.flat_dither)
        dwell = max(self.dwell, min(record.count / 20, 10) * estimator.layout.dynamics)
        signs = np.sign(self._patterns[0].take(1, dwell, math.inf))
        return np.asarray(signs * np.maximum(self.width, box.resolution))

    def best_dwell(self, estimator: Estimator, posterior: Posterior) -> float:
        """The shortest that teaches nearly as much about the settled slope as any."""
        scale, hold = estimator.time_scale, estimator.record.meter.hold
        horizon = (estimator.record.count - estimator.changed / 2) / 2
        longest = max(min(horizon / estimator.layout.size, 20 * scale), 2)
        tried = 1.5 ** np.arange(1 + math.log(longest, 1.5))
        taught = posterior.teaches(tried, horizon * self.width**2)
        best = float(tried[np.argmax(taught >= self._s.enough * taught.max())])
        return max(best, self._s.dwell * scale, 1.3 * hold * (hold > 1))

    def offsets(self, cost: Estimator, axes: Axes, widths: Vector, box: Box, cycles: int) -> Array:
        """About `widths` along the axes, for so many cycles or a few more."""
        s, now, slow = self._s, cost.record.count, cost.layout.dynamics
        # A probe must pass the grid, and must not take long to walk to.
        each = axes.per_input(widths**2)
        wanted = np.maximum(
            np.minimum(each, box.max_step * max(2, self.dwell)), 0.4 * box.resolution
        )
        dwell, self.width = max(self.dwell, float((1.5 * wanted / box.max_step).max())), rms(wanted)
        if slow and cost.faint:  # the plant may be slower than any probe yet
            dwell = max(
                dwell, min(now / max(4, widths.size), LONGEST) ** self._rng.uniform(0.5, 1) / 2
            )
        pattern = self._patterns[0].take(cycles, dwell, cost.time_scale / 2)
        if slow and s.second_dither and not cost.opening:
            if now >= self._redraw:
                longest = min(3 + now / 15, max(60, 6 * cost.time_scale))
                self._second = longest ** self._rng.random()
                self._redraw = now + 20 + min(now // 15, int(10 * longest))
            pattern += s.second_share * self._patterns[1].take(len(pattern), self._second)
        offsets = pattern @ ((axes.vectors * widths) @ axes.vectors.T) * (wanted / each)
        probing = (now - cost.changed) // int(10 + 4 * dwell) % DUTY == 0
        if box.idle.any():
            offsets = np.where(box.idle, probing * s.widest_dither * pattern, offsets)
        return self._clip(offsets * (probing or cost.signal > DARK), box)

    def greedy(self, covariance: Array, axes: Axes, widths: Vector, box: Box) -> Array:
        """One probe, along the direction in which the doubt about the slope costs most."""
        root, rng, self.width = axes.vectors / np.sqrt(axes.curvatures), self._rng, rms(widths)
        way = root @ np.linalg.eigh(root.T @ covariance @ root)[1][:, -1]
        # The sign is set here, not by the eigensolver, so that rounding cannot change it.
        way *= np.sign(way @ rng.standard_normal(way.size)) * rng.uniform(0.4, 0.9) / rms(way)
        return self._clip(self.width * way[None], box)

    def take_up(self, play: float, centre: Vector, offsets: Array) -> Array:
        """Each setpoint goes further by the play, so that the load arrives."""
        ways = np.sign(np.diff(np.vstack([self._load, centre + offsets]), axis=0))
        for way in ways:
            way[:] = self._way = np.where(way, way, self._way)
        self._load = centre + offsets[-1]
        return np.asarray(offsets + play * ways)

    def _clip(self, offsets: Array, box: Box) -> Array:
        farthest = np.maximum(FARTHEST * self._s.widest_dither * box.room, box.resolution)
        return np.asarray(np.minimum(np.maximum(offsets, -farthest), farthest))
