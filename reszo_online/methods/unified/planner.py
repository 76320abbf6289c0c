"""The planner: from the posterior to a step of the estimate, and the dither about it."""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from reszo_online.arguments import Vector
from reszo_online.methods.unified import step
from reszo_online.methods.unified.arrays import Array, Mask, rms
from reszo_online.methods.unified.dither import DARK, Dither
from reszo_online.methods.unified.estimator import Estimator
from reszo_online.methods.unified.objective import Limits, Objective
from reszo_online.methods.unified.posterior import Posterior, Quadratic
from reszo_online.methods.unified.settings import Settings
from reszo_online.methods.unified.space import Box
from reszo_online.snapshot import Stateful

FINEST = 1e-9  # a dither whose cost is lost in the rounding of any float
SPARE = 0.03  # of the mean curvature: keeps the dither off inputs that the targets leave free
GREEDY = 8  # readings for each input, and two inputs more, whose probes are chosen one by one
REACHED, MEASURED, EARLIER = range(3)  # ever slower running means of the estimate


class Outlook(NamedTuple):
    """What the posterior says of the estimate."""

    model: Quadratic
    noise: float
    uncertainty: Vector
    distance: float  # to the optimum, with its doubt, where steep axes count for more
    travel: float  # of the estimate of late, likewise


class Planner(Stateful):
    def __init__(self, centre: Vector, rng: Generator, s: Settings) -> None:
        self._s, self.dither = s, Dither(centre.size, rng, s)
        self.settling: float | None = None  # the response time
        self.means, self._multipliers = np.tile(centre, (3, 1)), np.zeros(0)
        self._moved = 0.0  # in the last step
        self._planned = self._timed = 0  # the cycles of the last plan, and of the next timing

    def move_to(self, centre: Vector) -> None:
        self.means[:EARLIER], self._multipliers, self._moved = centre, np.zeros(0), math.inf

    def plan(
        self,
        estimators: list[Estimator],
        objective: Objective,
        centre: Vector,
        box: Box,
        move: bool,
    ) -> tuple[Vector, Array, Outlook]:
        """The new estimate, and the offsets from it of the next cycles, a row each."""
        s, first, size = self._s, estimators[0], centre.size
        cycles, age = self._cycles(first, box), first.record.count - first.changed
        posteriors = [Posterior(e.live, e.weights, cycles / 2) for e in estimators if e.live]
        if first.record.count >= self._timed or age < 20:
            self._time(estimators, posteriors)
        cost, variance = objective.cost(posteriors[0])
        limits, model = objective.limits(posteriors[1]) if len(posteriors) > 1 else None, cost
        if self._multipliers.any():  # the Lagrangian
            penalty = objective.penalty(posteriors[1], self._multipliers)
            model = Quadratic(*(a + b for a, b in zip(cost, penalty, strict=True)))
        bounded = np.where(model.gradient > 0, centre <= box.low, centre >= box.high)
        held = bounded | box.idle
        axes, before = step.axes_of(model, first.layout, held, s), centre
        self._follow(first, centre)
        if move and first.signal > DARK:
            near = box._replace(room=box.room / 3) if first.unsure else box
            centre = self._step(centre, cost.gradient, axes, limits, near, held, cycles)
            centre = centre if first.signal > 0.99 else before + first.signal**2 * (centre - before)
        self._moved = rms(centre - before)
        if limits and self._multipliers.any():
            axes = step.axes_of(step.along(model, limits, self._multipliers), first.layout, held, s)

        doubts = axes.doubts / (axes.least + SPARE * objective.targeted * axes.least.mean())
        if first.unseen and first.record.meter.stale > 10 * first.record.meter.hold:  # a plateau
            wider = min(first.record.meter.stale / 10, s.flat_dither / s.widest_dither)
            box = box._replace(room=box.room * wider)
        widest = s.widest_dither * box.room
        least = max(
            FINEST, s.path_dither * self._moved, widest * max(4 - 4 * first.signal, first.faint)
        )
        widths = np.minimum(np.maximum(s.dither * doubts, least), widest)
        free = not (first.faint or np.isfinite(box.max_step).any() or box.resolution.any())
        if (
            s.greedy
            and free
            and cycles == 1
            and age < GREEDY * (size + 2)
            and not first.layout.dynamics
        ):
            offsets = self.dither.greedy(model.gradient_covariance, axes, widths, box)
        else:
            offsets = self.dither.offsets(first, axes, widths, box, cycles)
        if limits:
            offsets = step.confine(offsets, limits, centre - before)
        if play := posteriors[0].play:
            offsets = self.dither.take_up(play, centre, offsets)

        bounded &= model.gradient**2 > 4 * model.gradient_covariance.diagonal()
        bounded |= box.low == box.high
        squares = np.minimum(doubts**2 + (axes.slopes / axes.curvatures) ** 2, box.room**2)
        shares = axes.curvatures * (axes.vectors.T**2 @ ~(bounded | box.idle))
        shares /= shares.sum() + 1e-300
        travel = math.sqrt(shares @ ((centre - self.means[EARLIER]) @ axes.vectors) ** 2)
        bars, distance = axes.per_input(squares) * ~bounded, math.sqrt(shares @ squares)
        return centre, offsets, Outlook(cost, math.sqrt(variance), bars, distance, travel)

    def _cycles(self, cost: Estimator, box: Box) -> int:
        """Until the next plan: few after the start, a change or a long step."""
        s, size, age = self._s, cost.layout.size, cost.record.count - cost.changed
        more = min(age / 25, s.trust * box.room / (3 * self._moved + 1e-300))
        batch = min(1 + size // 24 + more, max(s.batch, 2 * size))
        return int(min(max(batch, min(self.dither.dwell, cost.time_scale)), s.block))

    def _time(self, estimators: list[Estimator], posteriors: list[Posterior]) -> None:
        """Set the time scale, the response time and the dwell, by the slowest outputs."""
        first, now, dwells = estimators[0], estimators[0].record.count, []
        self._timed = now + int(min(50, (now - first.changed) / 10))
        if not first.layout.dynamics:
            self.settling = 0.0
        elif first.signal > 0.5 and (first.opening or not (first.unseen and first.faint)):
            self.settling = 0.0
            for estimator, posterior in zip(estimators, posteriors, strict=False):
                hold = estimator.record.meter.hold
                scale, settling = posterior.times(self.dither.width)
                estimator.time_scale = max(scale, 0.5 * hold * (hold > 1))
                self.settling = max(self.settling, settling, hold - 1.0)
                dwells.append(self.dither.best_dwell(estimator, posterior))
            self.dither.dwell = min(max(dwells), 3 + now / 4 + (self._s.response_time or 0))
            first.time_scale = max(estimator.time_scale for estimator in estimators)

    def _follow(self, cost: Estimator, centre: Vector) -> None:
        scale, sweep = cost.time_scale, self.dither.dwell * centre.size
        measured = (scale + sweep) * (4 if cost.faint or cost.unsure else 0.2)
        times = np.array([[scale / 2 + 1e-9], [measured], [scale + 3 * sweep + 10]])
        self.means -= np.expm1((self._planned - cost.record.count) / times) * (centre - self.means)
        self._planned = cost.record.count

    def _step(
        self,
        centre: Vector,
        gradient: Vector,
        axes: step.Axes,
        limits: Limits | None,
        box: Box,
        held: Mask,
        cycles: int,
    ) -> Vector:
        """Damping holds the estimate near where the plant has got to, and the more so near where
        the slopes were measured, the more they are in doubt.
        """
        trust = self._s.trust * box.room * math.sqrt(centre.size)
        dampings = np.sqrt([axes.slopes @ axes.slopes, 1.5 * axes.doubts @ axes.doubts]) / trust
        newton = axes.slopes / axes.curvatures
        dampings[0] *= min(1.0, 4 * (newton @ newton) / trust**2)  # a short step needs little
        gradient = gradient + dampings @ (centre - self.means[:EARLIER]) * ~held
        lead = box.max_step * cycles  # how far it may run ahead of the plant
        ahead = np.minimum(lead + self.dither.width, box.max_step + box.max_dither)
        low = np.maximum(box.low, np.minimum(box.position - ahead, centre))
        high = np.minimum(box.high, np.maximum(box.position + ahead, centre))
        room = (low - centre) * ~box.idle, (high - centre) * ~box.idle
        gradient = gradient if limits else gradient * ~held
        move, self._multipliers = step.newton(gradient, axes, dampings.sum(), room, limits, trust)
        move /= max(1.0, float((abs(move) / lead).max()))
        # The sum could miss a bound by rounding.
        return np.where(
            move == low - centre, low, np.where(move == high - centre, high, centre + move)
        )
