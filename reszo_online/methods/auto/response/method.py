"""The response stage: watch for dynamics, identify them, and hold setpoints until they settle."""

import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

import numpy as np

from reszo_online.arguments import Vector
from reszo_online.limits import Limits
from reszo_online.methods.auto.response import parameters as p
from reszo_online.methods.auto.response.backlash import Backlash
from reszo_online.methods.auto.response.dynamics import Dynamics
from reszo_online.methods.auto.response.experiment import Experiment
from reszo_online.methods.auto.response.hold import Hold
from reszo_online.methods.auto.response.pause import Finding, Pauses
from reszo_online.methods.auto.response.record import Record
from reszo_online.methods.auto.response.region import Region
from reszo_online.methods.auto.response.review import Verdict, review
from reszo_online.methods.auto.stage import Stage
from reszo_online.methods.base import Diagnostics, Forecast, Method, Phase, Problem
from reszo_online.methods.blas import one_thread


class Response(Stage):
    def __init__(
        self,
        inner: Method,
        problem: Problem,
        *,
        scale: Any = None,
        min_dither: Any = None,
        max_dither: Any = None,
    ) -> None:
        super().__init__(inner)
        self._problem, self._region = problem, Region(problem, scale, min_dither, max_dither)
        channels = min(1 + problem.output_min.size, p.CHANNELS)
        self._responses = [Dynamics.none(self._region.size)] * channels
        self._record = Record(self._region.size, channels, p.WATCHED_ROWS)
        self._hold, self._pauses = Hold(), Pauses()
        self._known = self._proven = False
        self._fruitless = self._excused = 0
        self._stride = 1
        self._backlash: Backlash | None = None
        self._experiment: Experiment | None = None
        self._position = problem.start
        self._setpoint: Vector | None = None  # of the present hold, once it is chosen
        self._readings: list[list[float]] = []
        self._costs: list[float] = []
        self._ramp = self._dwell = 0

    @property
    def estimate(self) -> Vector:
        return self._experiment.centre if self._experiment else self._inner.estimate

    def propose(self) -> Vector:
        if self._experiment:
            return self._experiment.setpoint
        if self._setpoint is None:
            self._setpoint = self._inner.propose()
            if self._backlash:
                drive = self._backlash.drive(self._setpoint)
                self._setpoint = self._region.near(self._inner.estimate, drive)
            if self._hold.cycles > 1 and self._region.limits.stepped:
                steps = abs(self._setpoint - self._position) / self._region.limits.max_step
                self._ramp = math.ceil(steps.max()) - 1
        return self._setpoint

    def update(self, x: Vector, cost: float, outputs: list[float]) -> None:
        self._cycle(x, [cost, *outputs])

    def skip(self) -> None:
        self._cycle(self._region.limits.reach(self.propose(), self._position, self._position), [])

    def wait(self, cycles: int) -> None:
        self._inner.wait(cycles // self._hold.cycles)

    def forecast(self, x: Vector) -> Forecast | None:
        hold = self._hold
        if self._experiment or (self._backlash and hold.cycles == 1):
            return None
        if hold.cycles == 1:
            return self._inner.forecast(x)
        settled = len(self._readings) >= 2 * hold.response_time and (x == self._position).all()
        forecast = self._inner.forecast(x) if settled and not self._backlash else None
        return forecast and Forecast(
            forecast.cost, forecast.deviation * math.sqrt(max(hold.precision, 1))
        )

    def resume(self, x: Vector) -> None:
        self._position = x
        for _ in range(min(2 * self._hold.response_time, p.FINEST_SETTLING * self._record.stride)):
            self._record.add(self._region.inward(x), [math.nan] * len(self._responses))
        self._interrupt()
        self._inner.resume(self._backlash.follow(x) if self._backlash else x)

    def move_to(self, x: Vector) -> None:
        self._interrupt()
        self._inner.move_to(x)
        if self._experiment:
            self._experiment.move_to(x)

    def restart(self, x: Vector, misled: bool = False) -> None:
        """What misleads a search is mostly a response slower than any that was looked for."""
        self._interrupt()
        self._inner.restart(x, misled)
        self._position = x
        self._clear(self._record.stride)
        if misled:
            self._dwell = min(max(2 * self._dwell, self._hold.cycles, p.FIRST_PAUSE), p.SILENCE)
        if misled or self._experiment:
            self._begin(self._inner.estimate, self._responses)

    def reconfigure(self, problem: Problem) -> None:
        before, self._problem = self._problem, problem
        self._region.limits = problem.limits
        self._pace()
        if not np.array_equal(problem.limits.lower, before.limits.lower) or not np.array_equal(
            problem.limits.upper, before.limits.upper
        ):
            self._interrupt()
        if (
            problem.output_names != before.output_names
            or problem.output_min.size != before.output_min.size
        ):
            self._interrupt()
            self._responses = self._responses[:1] * min(1 + problem.output_min.size, p.CHANNELS)
            self._pauses = self._schedule()
            self._clear(self._record.stride)
            if self._experiment:
                self._begin(self._experiment.centre, self._responses)
        if self._experiment:
            self._experiment.problem = problem
            self._experiment.move_to(self._experiment.centre)

    def diagnostics(self) -> Diagnostics:
        experiment, hold = self._experiment, self._hold
        if experiment:
            found = experiment.hold
            silent = experiment.cycles > p.WATCHED_ROWS
            phase: Phase = "converging" if found else "no signal" if silent else "starting"
            dither = self._region.dither(experiment.dither)
            return Diagnostics(
                dither, experiment.noise, phase, found and float(found.response_time)
            )
        inner = self._inner.diagnostics()
        noise = inner.noise and inner.noise * math.sqrt(hold.precision)
        return replace(
            inner, noise=noise, response_time=float(hold.response_time) if self._known else None
        )

    def _cycle(self, x: Vector, readings: list[float]) -> None:
        """`readings` is empty if the cycle gave none."""
        self._position, channels = x, len(self._responses)
        self._record.add(self._region.inward(x), readings[:channels] or [math.nan] * channels)
        load = self._backlash.follow(x) if self._backlash else x
        if self._experiment:
            with _arithmetic():
                self._experiment.advance(not readings)
            if self._experiment.done:
                self._conclude(self._experiment)
        elif self._hold.cycles == 1:
            self._tell(load, readings)
        elif self._ramp > 0:
            self._ramp -= 1
        else:
            self._readings.append(readings)
            self._costs.append(readings[0] if readings else math.nan)
            if self._hold.over(self._costs):
                self._tell(load, self._settled())

    def _settled(self) -> list[float]:
        rows, self._readings, self._costs = self._readings, [], []
        gap = [math.nan] * max(map(len, rows))
        if not gap:
            return []
        values = np.full(len(gap), np.nan)
        with _arithmetic():
            values = self._hold.settled(np.array([row or gap for row in rows]))
        whole = np.isfinite(values[: 1 + self._problem.output_min.size]).all()
        return values.tolist() if whole else []

    def _tell(self, x: Vector, readings: list[float]) -> None:
        """Pass a settled reading on, unless it is a repeat."""
        pauses, finding = self._pauses, None
        if self._hold.cycles > 1:
            self._inner.wait(round(self._hold.cycles**p.CLOCK) - 1)
        if pauses.active:
            self._inner.wait(1)
        elif readings:
            self._inner.update(x, readings[0], readings[1:])
        else:
            self._inner.skip()
        if not readings:
            pauses.interrupt()
        elif pauses.active:
            with _arithmetic():
                finding = pauses.add(readings)
        else:
            finding = pauses.add(readings)
            if pauses.surged():  # the plant has changed, and its response may have too
                self._forget()
                self._proven, self._fruitless, self._excused = self._hold.cycles > 1, 0, 0
        if not pauses.active:
            self._setpoint = None
        if finding is not None:
            with _arithmetic():
                self._review(finding)

    def _review(self, finding: Finding) -> None:
        centre, holding = self._inner.estimate, self._hold.cycles > 1
        self._excused -= 1
        verdicts = [
            Verdict(believed, finding.certain)
            if self._region.grouped
            else review(
                self._record, i, self._region.inward(centre), believed, finding, self._excused < 0
            )
            for i, believed in enumerate(self._responses)
        ]
        guesses = [verdict.guess for verdict in verdicts]
        refuted = any(verdict.refuted for verdict in verdicts)
        if any(verdict.searched for verdict in verdicts):
            self._fruitless += 1
            self._excused = min(self._fruitless - p.FREE_SEARCHES, p.MOST_EXCUSED)
        if not refuted and (finding.prompt or any(verdict.confirmed for verdict in verdicts)):
            self._known = self._proven = True
        if refuted and not (holding or self._region.grouped) and all(g.static for g in guesses):
            self._adopt(self._hold, guesses)  # backlash needs no holds
        elif refuted or (not self._proven and self._pauses.count >= p.UNPROVEN):
            if self._record.cut or self._region.grouped:
                self._forget()  # so that fresh readings decide
            self._begin(centre, guesses)

    def _forget(self) -> None:
        self._record.forget(1 + self._hold.response_time // self._record.stride + p.FIRST_PAUSE)

    def _begin(self, centre: Vector, guesses: list[Dynamics]) -> None:
        self._proven, self._fruitless, self._excused = True, 0, 0
        self._stride = self._record.stride
        with _arithmetic():
            self._experiment = Experiment(
                self._problem, self._region, self._record, centre, guesses, self._dwell
            )

    def _conclude(self, experiment: Experiment) -> None:
        self._experiment, before = None, self._hold
        if experiment.hold:
            self._known = True
            self._adopt(experiment.hold, experiment.found)
        else:  # nothing answered, so what was believed stands
            self._record.stride, stride = self._stride, self._stride
            self._clear(stride)
        hold = self._hold
        if hold.cycles == before.cycles == 1 and not self._backlash:
            self._pauses.excuse()
            self._inner.wait(experiment.cycles)
            self._inner.move_to(experiment.centre)
            self._inner.resume(self._position)
        else:  # what the model learnt from unsettled readings is wrong
            self._pauses = self._schedule()
            self._inner.restart(experiment.centre)
        if hold.cycles == 1:
            self._record.resize(p.WATCHED_ROWS)
        if self._record.stride > 1 and hold.response_time < p.FIRST_PAUSE * self._record.stride:
            self._clear(max(1, hold.response_time // p.FIRST_PAUSE))

    def _schedule(self) -> Pauses:
        """Holds show the response by themselves, where the record can be fitted."""
        return Pauses(self._hold.cycles, self._hold.cycles == 1 or self._region.grouped)

    def _adopt(self, hold: Hold, responses: list[Dynamics]) -> None:
        self._hold, self._responses, self._known = hold, responses, self._known or hold.cycles > 1
        play = self._region.outward(np.array(responses[0].plays))
        self._backlash = Backlash(play, self._position) if play.any() else None
        self._interrupt()
        if self._problem.limits.stepped:
            self._pace()

    def _pace(self) -> None:
        """The model's `max_step` is for a hold, which has several cycles to reach its setpoint."""
        old = self._problem.limits
        step = old.max_step * max(1, round(p.RAMP * self._hold.cycles))
        limits = Limits(old.lower, old.upper, step, old.resolution, old.turns)
        self._inner.reconfigure(replace(self._problem, limits=limits))

    def _clear(self, stride: int) -> None:
        factor, rows = (
            self._record.stride / stride,
            p.ROWS if self._hold.cycles > 1 else p.WATCHED_ROWS,
        )
        self._responses = [response.rescaled(factor) for response in self._responses]
        self._record = Record(self._region.size, len(self._responses), rows, stride)

    def _interrupt(self) -> None:
        self._setpoint, self._readings, self._costs, self._ramp = None, [], [], 0
        self._pauses.interrupt()


@contextmanager
def _arithmetic() -> Iterator[None]:
    """Readings can be too wild for a float. A fit that they break is left out."""
    errors = np.errstate(all="raise", under="ignore")
    with one_thread, errors, suppress(ArithmeticError, np.linalg.LinAlgError):
        yield
