"""The start for many inputs: finite differences in blocks of directions, and line searches.

A gradient takes d readings and a line search about three. So each block's descent is followed by
searches along the recent path, which speed it up as conjugate directions do. This needs readings
that repeat well. Once they do not, it is `over`, and the filter goes on from its estimate.
"""

import math

import numpy as np

from reszo_online.arguments import Vector
from reszo_online.methods.auto.model import parameters as p
from reszo_online.methods.auto.model.basis import Basis
from reszo_online.methods.auto.model.line_search import LineSearch
from reszo_online.methods.auto.model.scaling import Scaling
from reszo_online.methods.auto.model.start import Start
from reszo_online.methods.base import Diagnostics, Problem


class BlockDescent(Start):
    def __init__(self, problem: Problem, scaling: Scaling, start: Vector) -> None:
        super().__init__(problem, scaling, start)
        self._basis = Basis(self._size, problem.rng)
        self._block = math.ceil(self._size / p.BLOCKS)
        self._radius = p.FIRST_DITHER * math.sqrt(self._size)
        self._path = [(self._centre, math.inf)]  # the estimate and its cost, after each block
        self._cost = self._rate = math.nan  # at the estimate; and the last step over its gradient
        self._noise = self._gradient_scale = 0.0
        self._line: LineSearch | None = None
        self._lines = self._rests = 0  # searches made after this block, and readings at rest due
        self._offsets: list[Vector] = []
        self._changes: list[float] = []
        self.move_to(start)

    def propose(self) -> Vector:
        return self._setpoint

    def update(self, x: Vector, cost: float, outputs: list[float]) -> None:
        self.position, self.cycle, self._skips = x, self.cycle + 1, 0
        offset = self._scaling.inward(x) - self._centre
        if (self._line or self._rests) and not self._arrived(x):
            self.over = True  # the readings that are compared would be of other places
        elif self._line and self._line.trial is not None:
            self._line.tell(self._line.trial, cost)
        elif self._rests:
            self._rest(cost)
        elif offset.any():
            self._dither_squared += (offset**2 - self._dither_squared) / p.SMALLEST_BATCH
            self._offsets.append(offset)
            self._changes.append(cost - self._cost)
            if len(self._changes) in (p.BLOCK_CHECK, self._block):
                self._rests = 1
        else:
            self.over = True
        self._plan()

    def skip(self) -> None:
        self.position, self.cycle, self._skips = self._setpoint, self.cycle + 1, self._skips + 1
        self.over = self._skips >= p.OUTAGE

    def move_to(self, x: Vector) -> None:
        self._centre = self._scaling.project(self._scaling.inward(x))
        self._cost, self._line, self._rests = math.nan, None, 1
        self._offsets, self._changes, self._path = [], [], [(self._centre, math.inf)]
        self.over |= self._scaling.shaped
        self._plan()

    def diagnostics(self) -> Diagnostics:
        dither = np.sqrt(self._dither_squared) * self._scaling.span
        if math.isnan(self._rate):
            return Diagnostics(dither, None, "starting")
        return Diagnostics(dither, self._noise, "converging")

    def _arrived(self, x: Vector) -> bool:
        miss = (x - self._setpoint) / self._scaling.span
        return bool(miss @ miss <= (self._radius / p.BLOCK_SIGNAL) ** 2)

    def _plan(self) -> None:
        while self._line and self._line.trial is None:
            self._conclude(self._line)
        if self._line and self._line.trial is not None:
            offset = self._line.trial * self._line.way
        elif self._rests:
            offset = np.zeros(self._size)
        else:
            offset = self._radius * self._basis.draw(1)[0]
        self._setpoint = self._scaling.outward(self._centre + offset)

    def _rest(self, cost: float) -> None:
        """A reading at the estimate shows what noise and drift have added to the probes before."""
        self._rests, error = 0, abs(cost - self._cost)
        if not self._changes:
            self._cost = cost
            return
        changes = np.array(self._changes)
        common = float(changes.mean())  # the curvature's part, as the probes' signs are random
        with np.errstate(all="ignore"):
            signal = float(np.median(abs(changes - common)))
        self._noise = max(error / math.sqrt(2), self._noise / 2)
        if not p.BLOCK_SIGNAL * self._noise < signal < math.inf:
            self.over = True
        elif len(changes) >= self._block:
            slopes = np.clip(changes - common, -p.BLOCK_OUTLIER * signal, p.BLOCK_OUTLIER * signal)
            self._cost = cost
            self._descend(slopes / signal, signal, common / signal)

    def _descend(self, slopes: Vector, unit: float, bend: float) -> None:
        """`slopes` and `bend` are the probes' effects, in this unit of cost."""
        way = -sum((s * a for s, a in zip(slopes, self._offsets, strict=True)), 0 * self._centre)
        way[self._scaling.pinned(self._centre, -way)] = 0.0
        self._offsets, self._changes, self._lines = [], [], 0
        scale, length = unit / self._radius**2, math.sqrt(way @ way)
        first = self._rate * scale if self._rate > 0 else 1 / max(2 * bend, 1e-9)
        slope = -scale * length**2
        self._gradient_scale = scale
        self._line = LineSearch(way, self._cost, first, self._longest(length), slope)

    def _conclude(self, line: LineSearch) -> None:
        """Move to the line's best point, and choose what comes next."""
        length, self._cost = line.best
        step = length * line.way
        self._centre, self._line = self._scaling.project(self._centre + step), None
        if not self._lines:
            self._rate = length / self._gradient_scale
            # Probes stay short beside the steps, so that the curvature hardly shows in them.
            wanted = p.BLOCK_DITHER * math.sqrt(step @ step / self._block)
            wanted = max(
                wanted,
                3 * p.BLOCK_SIGNAL * self._noise / (self._gradient_scale * self._radius),
                self._radius / p.BLOCK_SHRINKAGE,
            )
            self._radius = min(wanted, p.FIRST_DITHER * math.sqrt(self._size))
        for lag in p.BLOCK_LAGS[self._lines :]:
            self._lines += 1
            way = self._centre - self._path[max(-lag, -len(self._path))][0]
            if way.any():
                longest = self._longest(math.sqrt(way @ way))
                self._line = LineSearch(way, self._cost, p.LINE_FIRST, longest)
                self._lines += len(p.BLOCK_LAGS) * (lag >= len(self._path))
                return
        self._path = [*self._path[1 - p.BLOCK_LAGS[-1] :], (self._centre, self._cost)]
        stalled = len(self._path) > p.BLOCKS and self._path[-p.BLOCKS][1] <= self._cost
        self.over |= stalled or self._radius < p.BLOCK_FINEST

    def _longest(self, length: float) -> float:
        widest = p.WIDEST_TRUST * math.sqrt(self._size) * self._scaling.room(self._centre)
        return widest / max(length, p.FINEST_DITHER**2)
