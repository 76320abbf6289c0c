"""The form of a response: what lies between the setpoints, the static map and the reading."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg.lapack import dtbtrs

from reszo_online.arguments import Vector
from reszo_online.snapshot import Stateful


@dataclass(frozen=True)
class Dynamics(Stateful):
    """A Wiener-Hammerstein model with a gain of one. Times are in rows of the record.

    Each input passes its backlash, its dead time and its lag, which rings if there is a period.
    The static map's value then passes two more lags and a meter that averages.
    """

    plays: tuple[float, ...]  # in spans, either way
    delays: tuple[int, ...]
    lags: tuple[float, ...]
    period: float = 0.0
    lag: float = 0.0
    second_lag: float = 0.0
    average: int = 1
    refresh: int = 1  # rows for which the meter shows each reading
    # How the errors of a fit are weighed.
    warp: float = 0.0  # how far the cost flattens towards its worst, as beside a peak
    wander: float = 0.0  # the share of each error that stays in the baseline
    reach: float = math.inf  # the distance at which the misfit passes the noise
    memory: float = math.inf  # the age at which drift does

    @classmethod
    def none(cls, size: int) -> "Dynamics":
        return cls((0.0,) * size, (0,) * size, (0.0,) * size)

    @property
    def static(self) -> bool:
        """Whether each reading is of the present position. Backlash may still shift that."""
        lags = self.lag or self.second_lag or any(self.lags)
        return not (lags or any(self.delays) or self.average > 1 or self.refresh > 1)

    @property
    def parameters(self) -> int:
        """How many numbers set it apart from a plant that answers at once."""
        shared = (self.period, self.lag, self.second_lag, self.average - 1)
        own = (self.plays, self.delays, self.lags)
        return sum(len({*values} - {0}) for values in own) + sum(map(bool, shared))

    @property
    def time_constant(self) -> float:
        return max(1.0, max(self.lags) + self.lag + self.second_lag)

    def rescaled(self, factor: float) -> "Dynamics":
        """The same response, in so many times as many rows."""
        return replace(
            self,
            delays=tuple(int(delay * factor) for delay in self.delays),
            lags=tuple(lag * factor for lag in self.lags),
            period=self.period * factor if self.period * factor > 2 else 0.0,
            lag=self.lag * factor,
            second_lag=self.second_lag * factor,
            average=max(1, int(self.average * factor)),
            refresh=max(1, int(self.refresh * factor)),
        )

    def driven(self, inputs: Vector) -> Vector:
        """Here and below, a signal is a row, and was at rest before its first entry."""
        if not any(self.plays):
            return inputs
        return np.array([backlash(*pair) for pair in zip(inputs, self.plays, strict=True)])

    def delayed(self, inputs: Vector) -> Vector:
        if not any(self.delays):
            return inputs
        times = np.arange(inputs.shape[1]) - np.array(self.delays)[:, None]
        return np.take_along_axis(inputs, np.maximum(times, 0), axis=1)

    def actuated(self, delayed: Vector) -> Vector:
        if len({*self.lags}) == 1:
            return lagged(delayed, self.lags[0], self.period)
        rows = zip(delayed, self.lags, strict=True)
        return np.array([lagged(row, lag, self.period) for row, lag in rows])

    def measured(self, values: Vector) -> Vector:
        values = lagged(lagged(values, self.lag), self.second_lag)
        if self.average > 1:
            sums = np.cumsum(values - values[:, :1], axis=1)
            sums[:, self.average :] -= sums[:, : -self.average].copy()
            values = values[:, :1] + sums / self.average
        return values


def backlash(signal: Vector, play: float) -> list[float]:
    path: list[float] = signal.tolist()
    load = path[0]
    for i, drive in enumerate(path if play else []):
        if drive - load > play:
            load = drive - play
        elif load - drive > play:
            load = drive + play
        path[i] = load
    return path


def lagged(signals: Vector, lag: float, period: float = 0.0) -> Vector:
    if not lag:
        return signals
    pole = math.exp(-1 / lag)
    poles = [1, -2 * pole * math.cos(2 * math.pi / period), pole**2] if period else [1, -pole]
    rest = signals[..., :1]
    return rest + sum(poles) * recursion(poles, signals - rest)


def recursion(poles: list[float], signals: Vector) -> Vector:
    """An all-pole filter, as a banded solve: importing SciPy's filters takes half a second."""
    band = np.full((signals.shape[-1], len(poles)), poles).T
    solution: Vector = dtbtrs(band, np.atleast_2d(signals).T, uplo="L", diag="U")[0]
    return solution.T.reshape(signals.shape)
