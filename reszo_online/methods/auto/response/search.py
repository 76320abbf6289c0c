"""Finds the dynamics with the greatest evidence, one kind of parameter at a time."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from reszo_online.methods.auto.response import parameters as p
from reszo_online.methods.auto.response.dynamics import Dynamics
from reszo_online.methods.auto.response.fit import Data, Fit, fit

DELAYS = (0, 1, 2, 3, 4, 6, 8, 11, 15, 20, 27, 36, 48, 64, 85, 113)
LAGS = (0.0, 3.0, 20.0)
PERIODS = (3.0, 4.5, 6.5, 9.0, 13.0, 19.0, 28.0, 42.0)
PLAYS = (0.0, 0.004, 0.01, 0.025)
WANDERS = (0.0, 0.05, 0.25, 0.8)
REACHES = (math.inf, 0.2, 0.1, 0.05)
MEMORIES = (math.inf, 60.0, 20.0)
# Of the line searches. A wrong period soon puts the ringing out of phase.
FACTORS = {"period": (1.12, 1.04, 1.015), "warp": (2.5,)}


class Search:
    def __init__(self, data: Data, first: Dynamics) -> None:
        self._data, self._tried = data, {first}
        self._size, self._length = data.inputs.shape
        self._delays = [delay for delay in DELAYS if delay <= self._length / 2]
        self.best = fit(data, first)

    def weighting(self) -> Fit:
        """Keep the response, and find how to weigh the errors."""
        self._vary("warp", (0.0, self.best.dynamics.warp or 1.0))
        self._scale("warp")
        for name, values in (("wander", WANDERS), ("reach", REACHES), ("memory", MEMORIES)):
            self._vary(name, values)
        return self.best

    def backlash(self) -> Fit:
        size = self._size
        self._vary("plays", ((play,) * size for play in PLAYS))
        if any(self.best.dynamics.plays):
            self._scale("plays")
            for i in range(size if size > 1 else 0):
                plays = self.best.dynamics.plays
                self._vary("plays", (_with(plays, i, play) for play in (0.0, max(plays))))
                self._scale("plays", i)
        return self.best

    def survey(self) -> Fit:
        """Try a coarse grid of responses that all inputs share."""
        size, plain = self._size, self.best.dynamics
        self._try(
            replace(plain, delays=(delay,) * size, lag=lag)
            for delay in self._delays
            for lag in LAGS[: 2 if delay else 3]
        )
        self._try(
            replace(plain, lag=0.0, lags=(period * 0.7,) * size, period=period)
            for period in PERIODS
            if period < self._length
        )
        return self.best

    def glance(self, echoes: dict[int, int]) -> Fit:
        size, plain = self._size, self.best.dynamics
        self._try(replace(plain, delays=(delay,) * size) for delay in self._delays[1:3])
        self._try(replace(plain, lag=lag) for lag in LAGS)
        self._try(replace(plain, lags=(lag,) * size) for lag in LAGS)
        self._try(replace(plain, delays=(delay,) * size, lag=3.0) for delay in self._delays[4::2])
        best, self.best = self.best, fit(self._data, plain)
        for i, delay in echoes.items():
            delays = self.best.dynamics.delays
            self._vary("delays", (_with(delays, i, max(0, delay - back)) for back in (0, 1)))
        self.best = max(best, self.best, key=lambda one: one.evidence)
        self._scale("lag")
        return self.weighting()

    def dead_times(self) -> Fit:
        for i in range(self._size):
            delays = self.best.dynamics.delays
            self._vary("delays", (_with(delays, i, delay) for delay in self._delays[:10]))
            delays = self.best.dynamics.delays
            self._vary("delays", (_with(delays, i, max(0, delays[i] + way)) for way in (-1, 1)))
        return self.best

    def refine(self) -> Fit:
        size = self._size
        self._scale("lag")
        self._exchange()
        for name in ("period", "lag", "second_lag", "lags"):
            self._scale(name)
        self._vary("lag", [0.0])
        self.dead_times()
        for i in range(size if size > 1 else 0):
            lags = self.best.dynamics.lags
            self._vary("lags", (_with(lags, i, lag) for lag in (0.0, 2.0, 8.0)))
            self._scale("lags", i)
        self._vary("average", (1, self._data.refresh))
        self.weighting()
        # Backlash can stand in for any misfit, and compensating for none does harm.
        plain = fit(self._data, replace(self.best.dynamics, plays=(0.0,) * size))
        if self.backlash().evidence < plain.evidence + margin(self._data, p.REFUTED_PER_ROW):
            self.best = plain
        return self.best

    def _exchange(self) -> None:
        """Try the forms that delay a reading as much as the best one does."""
        now, size = self.best.dynamics, self._size
        lag = sum(now.lags) / size + now.lag + now.second_lag
        bare = replace(now, lags=(0.0,) * size, period=0.0, lag=0.0, second_lag=0.0)
        self._try([bare, replace(bare, lag=lag or 1.0), replace(bare, lags=(lag,) * size)])
        self._try([replace(bare, lag=lag / 2, second_lag=lag / 2)])
        self._try([replace(bare, lag=lag / 2, lags=(lag / 2,) * size)])
        now = self.best.dynamics
        for shift in (-1, 1):
            shifted = replace(now, delays=tuple(max(0, delay + shift) for delay in now.delays))
            self._try([shifted, replace(shifted, lag=max(0.0, now.lag - shift))])

    def _scale(self, name: str, index: int | None = None) -> None:
        """A line search by factors, on one number or on those of all inputs together."""
        for factor in FACTORS.get(name, (1.6, 1.15)):
            for way in (factor, 1 / factor):
                first, before = self.best, None
                while self.best is not before:
                    before, value = self.best, getattr(self.best.dynamics, name)
                    if isinstance(value, tuple):
                        value = tuple(
                            v * way if index in (None, i) else v for i, v in enumerate(value)
                        )
                    else:
                        value *= way
                    self._vary(name, [value])
                    if self.best.evidence < before.evidence + 0.2:
                        break
                if self.best is not first:
                    break

    def _vary(self, name: str, values: Iterable[Any]) -> None:
        now = self.best.dynamics
        self._try(replace(now, **{name: value}) for value in values)

    def _plausible(self, dynamics: Dynamics) -> bool:
        if dynamics.warp > p.STRONGEST_WARP:
            return False
        return dynamics.time_constant <= 3 * self._length and max(dynamics.plays) <= p.WIDEST_PLAY

    def _try(self, candidates: Iterable[Dynamics]) -> None:
        for dynamics in candidates:
            if dynamics not in self._tried and self._plausible(dynamics):
                self._tried.add(dynamics)
                found = fit(self._data, dynamics)
                if found.evidence > self.best.evidence:
                    self.best = found


def margin(data: Data, per_row: float) -> float:
    """The evidence that another response must bring. It grows with the rows: no fit is exact."""
    return p.DECISIVE + per_row * data.rows.size


def weigh(data: Data, believed: Dynamics) -> Fit:
    return Search(data, replace(believed, refresh=data.refresh)).weighting()


def glance(data: Data, echoes: dict[int, int]) -> Fit:
    """The best of a few plain responses, for a tenth of a search's work.

    `echoes` holds guesses at some inputs' dead times.
    """
    size = len(data.inputs)
    search = Search(data, replace(Dynamics.none(size), refresh=data.refresh))
    return search.glance(echoes)


def compare(data: Data, believed: Dynamics, guess: Dynamics) -> tuple[Fit, Fit]:
    """The fit of the believed response, and the best fit of any. Outliers are left out."""
    kept = weigh(data, believed)
    guessed = kept if guess is believed else weigh(data, guess)
    # Start afresh too, lest an early guess be kept for ever. A wandering baseline would hide a lag.
    plain = replace(Dynamics.none(len(believed.lags)), average=data.refresh, refresh=data.refresh)
    fresh = Search(
        data, replace(plain, lag=3.0, memory=guessed.dynamics.memory, warp=guessed.dynamics.warp)
    )
    fresh.survey()
    starts = [guessed, fresh.weighting()]
    if 1 < len(believed.lags) <= p.SEPARATE:  # a lag that all share can pass for unequal dead times
        starts.append(Search(data, replace(plain, wander=guessed.dynamics.wander)).dead_times())
    starts = sorted(starts, key=lambda found: -found.evidence)[:2]
    if starts[1].dynamics.static or starts[1].evidence < starts[0].evidence - 2 * p.DECISIVE:
        del starts[1]
    found = [Search(data, start.dynamics).refine() for start in starts]
    best = max(kept, *found, key=lambda one: one.evidence)
    if data.drop_outliers(best):
        kept, best = weigh(data, kept.dynamics), weigh(data, best.dynamics)
    return kept, max(kept, best, key=lambda one: one.evidence)


def _with(values: tuple[Any, ...], index: int, value: Any) -> tuple[Any, ...]:
    return (*values[:index], value, *values[index + 1 :])
