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
from reszo_online.methods.blas import one_thread


class BlockDescent(Start):
    def __init__(self, problem: Problem, scaling: Scaling, start: Vector) -> None:
        super().__init__(problem, scaling, start)
        self._basis = Basis(self._size, problem.rng)
        self._block = math.ceil(self._size / p.BLOCKS)
        self._radius = p.FIRST_DITHER * math.sqrt(self._size)
        self._noise = self._signal = 0.0  # of a reading, and a probe's usual effect on it
        self._rate = 0.0  # the last block's step over its gradient
        self._lags: list[int] = []  # of the searches along the path that are still to come
        self._lag = 0  # that of the search under way, or 0 for the block's own
        self._idle: list[int] = []  # those whose search did not pay, which miss a turn
        self._worth = 0.0  # what a reading gained in the last block
        self.move_to(start)

    def propose(self) -> Vector:
        return self._setpoint

    def update(self, x: Vector, cost: float, outputs: list[float]) -> None:
        self.position, self.cycle, self._skips = x, self.cycle + 1, 0
        with one_thread, np.errstate(all="raise", under="ignore"):
            try:
                miss = (x - self._setpoint) / self._scaling.span
                missed = miss @ miss > (self._radius / p.BLOCK_SIGNAL) ** 2
                if missed and self._line:
                    self._line.over = True  # the trial was cut short, so the best so far must do
                elif missed:
                    self.over = True  # the readings that are compared would be of other places
                elif self._line:
                    self._line.tell(cost)
                elif self._resting:
                    self._rest(cost)
                else:
                    self._probe(self._scaling.inward(x) - self._centre, cost - self._cost)
                self._plan()
            except ArithmeticError:
                self.over = True

    def skip(self) -> None:
        self.position, self.cycle, self._skips = self._setpoint, self.cycle + 1, self._skips + 1
        self.over = self._skips >= p.OUTAGE

    def move_to(self, x: Vector) -> None:
        self._centre = self._scaling.project(self._scaling.inward(x))
        self._cost, self._resting = math.inf, True  # the cost is that at the estimate
        self._path = [(self._centre, self._cost)]  # after each block
        self._line: LineSearch | None = None
        self._changes: list[float] = []  # that this block's probes made
        self._sums = np.zeros((2, self._size))  # of their offsets: plain, and times the changes
        self.over |= self._scaling.shaped
        self._plan()

    def diagnostics(self) -> Diagnostics:
        dither = np.sqrt(self._dither_squared) * self._scaling.span
        if not self._signal:
            return Diagnostics(dither, None, "starting")
        return Diagnostics(dither, self._noise, "converging")

    def _plan(self) -> None:
        while self._line and self._line.over:
            self._conclude(self._line)
        if self._line:
            offset = self._line.trial * self._line.way
        else:
            offset = 0.0 * self._centre if self._resting else self._radius * self._basis.draw(1)[0]
        self._setpoint = self._scaling.outward(self._centre + offset)

    def _probe(self, offset: Vector, change: float) -> None:
        self._dither_squared += (offset**2 - self._dither_squared) * p.DITHER_SMOOTHING
        self._changes.append(change)
        self._sums += np.outer([1.0, change], offset)
        count = len(self._changes)
        self._resting = count >= (self._block if self._signal else min(self._block, p.BLOCK_CHECK))

    def _rest(self, cost: float) -> None:
        """A reading at the estimate shows what noise and drift have added to the probes before."""
        self._resting, changes = False, np.array(self._changes)
        if not changes.size:
            self._cost = cost
            return
        bend = float(changes.mean())  # the curvature's part, as the probes' signs are random
        self._signal = float(np.sort(abs(changes - bend))[changes.size // 2])
        self._noise = max(abs(cost - self._cost) / math.sqrt(2), self._noise / 2)
        if not p.BLOCK_SIGNAL * self._noise < self._signal < math.inf:
            self.over = True
        elif changes.size >= self._block:
            way = (bend * self._sums[0] - self._sums[1]) / self._signal
            way[self._scaling.pinned(self._centre, -way)] = 0.0
            self._cost, self._changes, self._lag, self._worth = cost, [], 0, 0.0
            self._sums[:] = 0.0
            scale = self._signal / self._radius**2  # the gradient is −scale × way
            first = self._rate * scale or self._signal / max(2 * bend, 1e-9 * self._signal)
            self._search(way, first, -scale * float(way @ way))

    def _search(self, way: Vector, first: float, slope: float | None = None) -> None:
        widest = p.WIDEST_TRUST * math.sqrt(self._size) * self._scaling.room(self._centre)
        longest = widest / math.sqrt(way @ way)
        self._line = LineSearch(way, self._cost, first, longest, self._worth, slope)

    def _conclude(self, line: LineSearch) -> None:
        """Move to the line's best point, and choose what comes next."""
        before, (length, self._cost) = self._cost, line.best
        step = length * line.way
        self._centre, self._line = self._scaling.project(self._centre + step), None
        if not self._lag:
            self._rate = (
                p.BLOCK_RELAXATION * max(line.optimum, 0.0) * self._radius**2 / self._signal
            )
            self._worth = (before - self._cost) / self._block
            self._resize(math.sqrt(step @ step / self._block))
            self._lags = [lag for lag in p.BLOCK_LAGS if lag not in self._idle]
            self._idle = []
        elif not line.paid:
            self._idle.append(self._lag)
        while self._lags:
            self._lag = lag = self._lags.pop(0)
            if lag <= len(self._path) and (way := self._centre - self._path[-lag][0]).any():
                self._search(way, p.LINE_FIRST)
                return
        self._path = [
            *self._path[1 - max(*p.BLOCK_LAGS, p.BLOCKS + 1) :],
            (self._centre, self._cost),
        ]
        gain = self._path[max(0, len(self._path) - 1 - p.BLOCKS)][1] - self._cost  # in a sweep
        self.over |= (
            gain <= p.BLOCKS * p.BLOCK_SIGNAL * self._noise or self._radius < p.BLOCK_FINEST
        )

    def _resize(self, step: float) -> None:
        """Keep the probes short beside a step along one of them, but well clear of the noise."""
        least = max(3 * p.BLOCK_SIGNAL * self._noise / self._signal, 1 / p.BLOCK_SHRINKAGE)
        wanted = max(p.BLOCK_DITHER * step, least * self._radius)
        self._radius = min(wanted, p.FIRST_DITHER * math.sqrt(self._size))
