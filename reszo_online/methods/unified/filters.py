"""A Kalman filter for each hypothesis, all advanced together by a block of cycles at a time.

    y = level + rate·t + R[ (g + v·t)ᵀa + ½ aᵀHa ] + Σₖ Tₖᵀ Dₖ[a] + coloured noise + e

`a` is the offset from `centre`. All outputs share a filter's covariance P, each in units of its
own `noise` variance, so that many outputs cost little more than one.
"""

import copy
from typing import Self

import numpy as np

from reszo_online.arguments import Vector
from reszo_online.methods.unified import hypotheses as hy
from reszo_online.methods.unified import kalman, response, variances, warp
from reszo_online.methods.unified.arrays import Array, Index, Mask, diagonals
from reszo_online.methods.unified.layout import COLOURED, LEVEL, MAP, RATE, Layout
from reszo_online.methods.unified.record import Record
from reszo_online.methods.unified.settings import Settings
from reszo_online.snapshot import Stateful

TAILS = 8  # degrees of freedom of the Student's t by which forecasts are scored
RUN_IN = 64  # cycles of setpoints that bring a new filter's response up to date
TRAIL = 30  # cycles over which steps one way add up to more than their squares do
ROUNDING = 1e-10  # added to each variance, relatively, so that the covariances stay positive


class Filters(Stateful):
    """Every array but `centre` has a row for each filter."""

    def __init__(self, p: Array, layout: Layout, record: Record, first: int, s: Settings) -> None:
        """Filters that know nothing, and will read the record from the cycle `first` on."""
        values = kalman.screened(record.values[record.rows(first, max(record.count, 1))])
        B, n, k = len(p), layout.states, values.shape[1]
        self.layout, self._s, self.cycle = layout, s, first
        self.centre: Vector | None = None
        self.p, self.prior, self.evidence = p, hy.log_prior(p, s), np.zeros(B)
        self.x, self.P = np.zeros((B, n, k)), np.zeros((B, n, n))
        self.noise, self.weight = np.ones((B, k)), np.zeros(B)  # and the readings that it rests on
        self.warps, self.readings = warp.fit(p[:, hy.WARP], values), np.zeros(B)
        self.lit = np.ones(B)  # 0 for a filter that takes the inputs to have no effect just now
        self.known = np.ones((B, k), bool)  # the outputs that it has seen from the beginning
        self.error, self.bias = np.zeros((B, k)), np.zeros((B, 2, k))  # the last, and running means
        self.blur = np.zeros(B)  # the variance that a recent move of unit length adds
        self.lead = np.zeros((B, layout.size))  # a running mean of the gradient's updates
        self.calm = np.zeros(B)  # the drift's part in what the gradient last lost
        self.trail = np.zeros((B, layout.size))  # the recent steps, added up
        var, own = np.exp(2 * p[:, : hy.WARP]), diagonals(self.P)
        signal, distance = var[:, hy.SIGNAL], var[:, hy.DISTANCE]
        own[:, LEVEL] = 100 + signal * (layout.size * (distance + 0.01)) ** 2
        own[:, RATE], own[:, COLOURED] = 0.05 + 100 * var[:, hy.TREND], 10 * var[:, hy.COLOUR]
        own[:, layout.g] = (signal * distance)[:, None]
        own[:, layout.v] = (signal * var[:, hy.ACCELERATION] * s.window)[:, None]
        self.doubt_transients(signal[:, None] * s.distance**2 * var[:, hy.KICK : hy.RING])
        self.P[:, layout.H, layout.H] = signal[:, None, None] * layout.bowl
        begin = max(first - RUN_IN, 0)
        self.memory = response.at_rest(layout, record.points[(begin - 1) % record.capacity], B)
        if begin < first:
            response.regressors(layout, p, self.memory, record, begin, first, record.points[0])

    def take(self, rows: Index) -> Self:
        other = copy.copy(self)
        vars(other).update({name: each[rows] for name, each in self._arrays().items()})
        return other

    def extend(self, *others: Self) -> None:
        for name, each in self._arrays().items():
            setattr(self, name, np.concatenate([each, *(vars(other)[name] for other in others)]))

    def _arrays(self) -> dict[str, Array]:
        return {k: v for k, v in vars(self).items() if isinstance(v, np.ndarray) and k != "centre"}

    def strength(self) -> Array:
        """(B) A typical curvature squared, over the noise. It scales all drift and misfit."""
        norm = self.layout.norm
        prior = abs(diagonals(self.P)) @ norm / (1 + self.readings / self.layout.size) ** 2
        return np.asarray((norm @ self.x**2 / self.noise).sum(1) / self.x.shape[2] + prior)

    def slopes(self) -> Array:
        """(B) The cost's derivative by the warped cost, at the centre."""
        return warp.slopes(self.warps, self.x[:, LEVEL, 0])

    def significance(self) -> Array:
        """(B) The squared deviations, beyond chance, by which the map differs from zero: in one
        state, in the whole gradient, or in the mean curvature.
        """
        d, H, bowl = self.layout.size, self.layout.H, self.layout.diagonal
        each = (self.x[:, MAP] ** 2 / self.noise[:, None]).max(2) / abs(diagonals(self.P)[:, MAP])
        slopes = (np.sqrt(2 * each[:, :d].sum(1)) - np.sqrt(2 * d)).clip(0) ** 2
        mean = ((bowl @ self.x[:, H]) ** 2 / self.noise).max(1) / abs(self.P[:, H, H] @ bowl @ bowl)
        largest = each.max(1) - 2 * np.log(each.shape[1])
        return np.asarray(np.maximum(largest, np.maximum(slopes, mean) - 3))

    def doubt_transients(self, variances: Array) -> None:
        """(B, 2): for the two quick transients, and for the slow ones."""
        own, quick = diagonals(self.P)[:, self.layout.T], 2 * self.layout.size
        own[:, :quick] += variances[:, :1]
        own[:, quick:] += variances[:, 1:]

    def doubt_change(self, moved: Mask) -> None:
        """The last error showed a change of level and gain, and of the optimum where `moved`."""
        layout, d, own = self.layout, self.layout.size, diagonals(self.P)
        self.noise = np.maximum(self.noise, 1e-12 * self.error**2)  # or P would lose its digits
        jump = (self.error**2 / self.noise).max(1)
        share = np.minimum(jump / 30, 1)  # a filter that saw it coming has little to doubt
        own[:, LEVEL] += 4 * jump
        own[:, RATE] += 0.05 * jump
        # A bowl whose cost jumps by c has moved to a slope of about √(c h).
        own[:, layout.g] += (moved * share * np.sqrt(jump * self.strength()) / d)[:, None]
        self.P[:, layout.H, layout.H] += (10 * moved * jump / d**2)[:, None, None] * layout.bowl
        way = self._gain() * np.sqrt(0.2 * share)[:, None]
        self.P += way[:, :, None] * way[:, None]

    def advance(self, record: Record, last: int, centre: Vector) -> tuple[Array, Array]:
        """Learn from the cycles up to `last`, about a new centre.

        Returns each reading's log likelihood and squared surprise (B, m), or 0 where there is none.
        """
        first, layout, self.cycle = self.cycle, self.layout, last
        var, strength = np.exp(2 * self.p[:, : hy.SIGNAL]), self.strength()
        self._predict(centre, last - first, var, strength)
        C, reach = response.regressors(layout, self.p, self.memory, record, first, last, centre)
        times = np.arange(first - last, 1.0)
        keep = np.exp(np.exp(-self.p[:, hy.MEMORY, None]) * times[::-1])
        C[:, :, LEVEL], C[:, :, RATE], C[:, :, COLOURED] = 1, times[1:], keep[:, 1:]
        if layout.moving:
            C[:, :, layout.v] = C[:, :, layout.g] * times[1:, None]
        if not self.lit.all():
            C[:, :, MAP] *= self.lit[:, None, None]

        y, fresh = record.values[record.rows(first, last)], not self.readings[0]
        y, jacobian = warp.apply(self.warps, kalman.screened(y) if fresh else y)
        seen = ~np.isnan(y[0])
        if fresh:
            self.known[:] = 3 * seen.sum(0) >= seen.any(1).sum()
            self.x[:, LEVEL] = kalman.quantile(np.where(seen.any(0), y, 0).swapaxes(0, 1), 0.5)
        seen &= self.known[0]

        errors, CP = np.where(seen, y - C @ self.x, 0), C @ self.P
        S = CP @ C.mT + self._baseline(var, keep, CP) + self._misfit(C, reach, var, strength)
        own = diagonals(S)
        own += 1 + 10 * ROUNDING * own
        if layout.dynamics and self._s.blur:
            slopes = (self.x[:, layout.g] ** 2 / self.noise[:, None]).sum((1, 2)) / self.x.shape[2]
            blur = slopes[:, None] + strength[:, None] * reach
            blur *= (var[:, hy.BLUR] * self.lit / layout.size)[:, None]
            own += blur * response.unsettled(self.p, record, first, last)
            self.blur = blur[:, -1]
        read, results = seen.any(1), np.zeros((2, len(self.p), last - first))
        if not read.all():
            errors, S, CP, seen = errors[:, read], S[:, read][:, :, read], CP[:, read], seen[read]
        if seen.size:
            results[:, :, read] = self._update(errors, S, CP, seen, record.meter.quantum)
        return results[0] + jacobian, results[1]

    def _predict(self, centre: Vector, m: int, var: Array, strength: Array) -> None:
        """Move the origin in space and time by Taylor's formula, and trust the map less for it."""
        layout, d = self.layout, self.layout.size
        step, self.centre = centre - (centre if self.centre is None else self.centre), centre.copy()
        # F is the transition matrix less the identity. Only its first rows are not zero.
        F, bends = np.zeros((3 + d, layout.states)), np.arange(layout.H.start, layout.states)
        F[3 + layout.i, bends], F[3 + layout.j, bends] = step[layout.j], step[layout.i]
        F[LEVEL, layout.g], F[LEVEL, layout.H] = step, layout.products(step) * layout.half
        if layout.moving:
            F[LEVEL, layout.v], F[RATE, layout.v], F[3:, layout.v] = m * step, step, m * np.eye(d)
        if not self.lit.all():
            F = np.tile(F, (len(self.p), 1, 1))
            F[:, :COLOURED] *= self.lit[:, None, None]
        F[..., LEVEL, RATE] = m
        self.x[:, : 3 + d] += F @ self.x
        self.P[:, : 3 + d] += F @ self.P
        self.P[:, :, : 3 + d] += self.P @ F.mT

        own, length = diagonals(self.P), step @ step + np.maximum(self.trail @ step, 0) / 2
        self.trail = (self.trail + step) * (TRAIL / (TRAIL + m))
        lost, walk = strength * var[:, hy.MISFIT] * length / d, m * strength * var[:, hy.WALK]
        self.P[:, layout.H, layout.H] += lost[:, None, None] * layout.bowl
        own[:, LEVEL] += lost * self.lit * (0.1 * length**2)
        own[:, layout.g] += (lost * length + walk)[:, None]
        self.calm = 1 / (1 + lost * length / (walk + 1e-3 * own[:, layout.g.start] + 1e-300))
        own[:, layout.v] += (m * strength * var[:, hy.ACCELERATION])[:, None]
        if layout.transients:  # their gains change with the place too
            squares = (self.x[:, layout.T] ** 2 / self.noise[:, None]).sum(2) / self.x.shape[2]
            own[:, layout.T] += squares * (4 * length / d)[:, None]
            self.doubt_transients(var[:, hy.KICK : hy.RING] * (0.01 * lost + 0.1 * walk)[:, None])

    def _baseline(self, var: Array, keep: Array, CP: Array) -> Array:
        """The covariance (B, m, m) that the baseline and the coloured noise gain within the block.

        Their states, and `CP`, are brought to the block's end.
        """
        m, fade = keep.shape[1] - 1, keep[:, -1:]
        colour = kalman.autoregression(keep, var[:, hy.COLOUR] * self._s.colour)
        trend = var[:, hy.TREND, None, None] * kalman.integrated_walk(m)
        CP[:, :, COLOURED] = CP[:, :, COLOURED] * fade + colour[:, -1]
        CP[:, :, :COLOURED] += trend[:, :m, m - 1 :]
        self.x[:, COLOURED] *= fade
        self.P[:, COLOURED] *= fade
        self.P[:, :, COLOURED] *= fade
        self.P[:, COLOURED, COLOURED] += colour[:, -1, -1]
        self.P[:, :COLOURED, :COLOURED] += trend[:, m - 1 :, m - 1 :]
        return np.asarray(colour + trend[:, :m, :m])

    def _misfit(self, C: Array, reach: Array, var: Array, strength: Array) -> Array:
        """The covariance (B, m, m) of the cubic terms, which the model lacks."""
        a, size = C[:, :, self.layout.g], strength * var[:, hy.MISFIT] * self.lit
        inner = a @ a.mT
        cubes = inner * inner * inner
        diagonals(cubes)[:] += 0.05 * reach * reach * reach
        return np.asarray(cubes * (size * 0.06 / self.layout.size)[:, None, None])

    def _update(
        self, errors: Array, S: Array, CP: Array, seen: Mask, quantum: Vector | None
    ) -> tuple[Array, Array]:
        """The measurement update, for errors (B, m, k) whose covariance is S."""
        s, m, fresh = self._s, len(seen), not self.readings[0]
        W = kalman.whitener(S)
        z, pivots = W @ errors, diagonals(W)
        # No sensor is finer than a float, or than its own step.
        least = 1e-30 * self.x[:, LEVEL] ** 2 + 1e-22 * self.layout.norm @ self.x**2 + 1e-200
        if quantum is not None:
            least += (quantum / self.slopes()[:, None]) ** 2 / 12
        if fresh:
            robust = 8 * np.median(z * z, 1) if m > 5 else np.inf
            self.noise = np.maximum(np.minimum((z * z).sum(1) / max(m - 1, 1), robust), least)
        bound = s.outlier * (1 + 3 / (self.readings[0] + m))
        raw = kalman.tame(z, W, bound * np.sqrt(self.noise), seen)
        self.error = raw[:, -1] / pivots[:, -1:]
        if fresh:
            self.noise = np.maximum((z * z).sum(1) / np.maximum(seen.sum(0) - 1, 1), least)
        surprise = raw * raw / self.noise[:, None]
        each = np.log(pivots)[:, :, None] - 0.5 * np.log(self.noise)[:, None]
        each -= (TAILS + 1) / 2 * np.log1p(surprise / TAILS)
        # An output that never changes says nothing of a hypothesis.
        counted = seen & (self.noise > least).any(0) if seen.shape[1] > 1 else seen
        if not fresh:
            clipped = np.minimum(surprise, bound**2)
            factors = variances.fit_size(self.p, self.weight, clipped, seen, pivots)
            self.noise = np.maximum(self.noise * factors, least)
            if s.whiteness:
                variances.fit_whiteness(self.p, self.bias, z / np.sqrt(self.noise)[:, None])
        self.readings, self.weight = self.readings + m, np.minimum(self.weight + m, s.noise_memory)

        K = W @ CP
        self.x += (moves := K.mT @ z)
        if s.drift and not fresh and len(seen.T) == 1:
            g = self.layout.g
            doubts = abs(diagonals(self.P)[:, g]) + 1e-300
            learnt = np.minimum((K[:, :, g] ** 2).sum(1) / doubts, 1)
            moves = moves[:, g, 0] / np.sqrt(doubts * self.noise)
            variances.fit_drift(self.p, self.lead, moves, learnt, self.calm)
        own, way = diagonals(self.P), self._gain()[:, None] * (s.gain_drift * m**0.5)
        own += ROUNDING * abs(own)
        self.P += np.concatenate([-K, way], 1).mT @ np.concatenate([K, way], 1)
        if pivots.min() < 0.03 or self.readings[0] % RUN_IN < m:  # P shrinks, but its skew does not
            self.P = (self.P + self.P.mT) / 2
        # Outputs tend to err together, so many of them count for less than their number.
        return (each * counted).sum(2) / seen.shape[1] ** 0.5, surprise.max(2)

    def _gain(self) -> Array:
        """(B, n) The way in which a change of gain moves the state. It leaves the optimum be."""
        way: Array = self.x[:, :, 0] / np.sqrt(self.noise[:, :1]) * (self.x.shape[2] == 1)
        way[:, : MAP.start] = 0
        return way
