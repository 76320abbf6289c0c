"""How long a setpoint is held, and how its readings give the value that they would settle at.

That value is a generalised least-squares mean: the fitted transients are nuisance terms.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from reszo_online.arguments import Vector
from reszo_online.methods.auto.response import parameters as p
from reszo_online.methods.auto.response.fit import Fit
from reszo_online.snapshot import Stateful

SCREENED = 8  # readings; in fewer, an outlier cannot be told from the transient


class Hold(Stateful):
    """With no fits, it is the hold of one cycle that suits a plant that answers at once."""

    def __init__(self, fits: Sequence[Fit] = (), stride: int = 1, brief: bool = False) -> None:
        """A `brief` hold leaves more of each step in its value, and less of a drifting baseline."""
        self.cycles, self.refresh, self.response_time = 1, 1, 0
        self.precision = 1.0  # of the settled value, over that of one reading
        self.transient = False  # whether a step does more than approach its end
        fits = [fit for fit in fits if not fit.dynamics.static]
        if not fits:
            return
        self.refresh = max(fit.dynamics.refresh for fit in fits) if stride == 1 else 1
        self.response_time = stride * max(1, *map(settling_time, fits))
        self.transient = any(fit.step_response(_horizon(fit))[1].any() for fit in fits)
        longest = self.refresh * math.ceil(p.LONGEST_HOLD * (self.response_time + 1) / self.refresh)
        times = np.arange(longest + 2 * self.refresh)
        shapes = np.concatenate(
            [_nuisances(fit, stride, times) * (p.BRIEF if brief else 1) for fit in fits]
        )
        envelope = np.maximum.accumulate((shapes**2).sum(axis=0)[::-1])[::-1]
        self._precisions = 1 / (1 + p.SHAPE_ERROR**2 * envelope)
        _, sizes, shapes = np.linalg.svd(shapes, full_matrices=False)
        self._shapes = (sizes[:, None] * shapes)[sizes > 0.05]
        dead = stride * max(max(fit.dynamics.delays) for fit in fits)
        shortest = (
            dead + 1 + (p.BRIEF_HOLD if brief else p.SHORTEST_HOLD) * (self.response_time - dead)
        )
        self.cycles = self.refresh * math.ceil(shortest / self.refresh)
        while True:
            renewals = np.arange(self.refresh - 1, self.cycles, self.refresh)
            self.precision = float(self._weights(renewals).sum())
            if self.precision >= (p.BRIEF_EFFICIENCY if brief else p.EFFICIENCY) * renewals.size:
                break
            if self.cycles < longest:
                self.cycles = min(self.cycles + self.refresh * (1 + renewals.size // 12), longest)
            else:  # so slow a transient is more likely an error of the fit, and is partly let pass
                self._shapes /= 1.5
                self._precisions **= 0.8

    @property
    def wait(self) -> float:
        """The response time to report. At the optimum a transient is all there is to see."""
        unused = round(self.cycles - self.precision) if self.transient else 0
        return float(max(self.response_time, unused))

    @property
    def ticks(self) -> int:
        """The cycles that the model counts for a hold, which set how much drift it expects."""
        return round(math.pow(self.cycles, p.CLOCK))

    def over(self, readings: list[list[float]]) -> bool:
        """A hold ends as the meter is renewed, so that the next one is in step with it."""
        if len(readings) < self.cycles - self.refresh // 2:
            return False
        renewed = len(readings) < 2 or readings[-1][:1] != readings[-2][:1]
        return renewed or len(readings) >= self.cycles + self.refresh - 1

    def settled(self, readings: Vector) -> Vector:
        """A value per column: NaN if too few of its readings came."""
        usable = ~np.isnan(readings)
        if self.refresh > 1:
            renewed = np.diff(readings, axis=0, prepend=readings[:1]) != 0
            renewed[-1] |= ~renewed.any(axis=0)
            usable &= renewed
        if len(readings) >= SCREENED * self.refresh:
            usable &= ~_spikes(readings)
        values, last, weights = np.full(readings.shape[1], np.nan), None, np.zeros(0)
        for i, (column, rows) in enumerate(zip(readings.T, usable.T, strict=True)):
            if last is None or (rows != last).any():
                last, weights = rows, self._weights(np.flatnonzero(rows))
            if weights.sum() > self.precision / 4:
                known = column[rows]  # differences from one reading keep a constant exact
                values[i] = known[-1] + weights @ (known - known[-1]) / weights.sum()
        return values

    def _weights(self, times: NDArray[np.intp]) -> Vector:
        """The inverse covariance times a column of ones, by Woodbury's identity."""
        shapes, precisions = self._shapes[:, times], self._precisions[times]
        scaled = shapes * precisions
        gram = np.eye(len(shapes)) + scaled @ shapes.T
        weights: Vector = precisions - np.linalg.solve(gram, scaled.sum(axis=1)) @ scaled
        return weights


def settling_time(fit: Fit) -> int:
    """The rows after a step in which a reading still lacks a part of it that matters."""
    if fit.dynamics.static:
        return 0
    remainder, transient = map(abs, fit.step_response(_horizon(fit)))
    effect = max(transient.max(), fit.effect)
    unsettled = ((remainder > p.SETTLED) | (transient > p.SETTLED * effect)).any(axis=0)
    return int(np.flatnonzero(unsettled).max(initial=-1)) + fit.dynamics.refresh


def _nuisances(fit: Fit, stride: int, times: NDArray[np.intp]) -> Vector:
    """What a usual step adds to the readings at these cycles, in units of their noise."""
    remainder, transient = fit.step_response(_horizon(fit))
    # At the optimum the slope is zero but the transient is not, so what is left of it is a false
    # slope. It is weighed by the loss that this would cause.
    values, doubts, vectors = fit.curvatures()
    losses = 2 * p.BIAS * fit.noise * np.hypot(values, doubts)
    rows = np.concatenate(
        [
            p.STEP * remainder / math.sqrt(len(values)),
            vectors.T @ transient / np.sqrt(losses)[:, None],
        ]
    ) / math.sqrt(stride * max(1, settling_time(fit)))
    # A dead time is known to within a row, and a lag to within a factor.
    dead = stride * min(fit.dynamics.delays) + stride - 1
    factors = (1 / p.STRETCH, 1.0, p.STRETCH) if fit.dynamics.time_constant > 1 else (1.0,)
    middles = stride * np.arange(rows.shape[1]) + (stride - 1) / 2
    clocks = [
        np.minimum(times, dead + (times - dead) * factor)
        if factor < 1
        else np.where(times > dead, dead + (times - dead) * factor, times)
        for factor in factors
    ]
    shapes = [np.interp(clock - stride // 2, middles, row) for clock in clocks for row in rows]
    return np.array(shapes, dtype=np.float64) / math.sqrt(len(factors))


def _horizon(fit: Fit) -> int:
    dynamics = fit.dynamics
    return max(dynamics.delays) + dynamics.average + math.ceil(12 * dynamics.time_constant)


def median_of_three(readings: Vector) -> Vector:
    """Of each row and its neighbours. It removes single outliers, and keeps steps and ramps."""
    before = np.vstack([readings[:1], readings[:-1]])
    after = np.vstack([readings[1:], readings[-3:-2]])
    median: Vector = np.clip(readings, np.fmin(before, after), np.fmax(before, after))
    return median


def _spikes(readings: Vector) -> NDArray[np.bool_]:
    """Readings far from the median of themselves and their neighbours (Hampel's filter)."""
    changes = np.sort(abs(np.diff(readings, axis=0)), axis=0)
    spikes: NDArray[np.bool_] = (
        abs(readings - median_of_three(readings)) > p.OUTLIER * changes[len(changes) * 2 // 3]
    )
    return spikes
