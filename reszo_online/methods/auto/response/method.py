"""The response stage: watch for dynamics, identify them, and hold setpoints until they settle."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from reszo_online.arguments import Vector
from reszo_online.limits import Limits
from reszo_online.methods.auto.response import parameters as p
from reszo_online.methods.auto.response.backlash import Backlash
from reszo_online.methods.auto.response.dynamics import Dynamics
from reszo_online.methods.auto.response.experiment import Experiment
from reszo_online.methods.auto.response.fit import guarded
from reszo_online.methods.auto.response.hold import Hold
from reszo_online.methods.auto.response.record import Record
from reszo_online.methods.auto.response.region import Region
from reszo_online.methods.auto.response.step_test import StepTest
from reszo_online.methods.auto.response.watch import Action, Watch
from reszo_online.methods.auto.stage import Stage
from reszo_online.methods.base import Diagnostics, Forecast, Method, Phase, Problem


class Response(Stage):
    """The setpoints are the model's, unless a step test or an experiment is under way."""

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
        self._responses = [Dynamics.none(self._region.size)] * _channels(problem)
        self._hold, self._stride = Hold(), 1  # the responses' times are in rows of so many cycles
        self._clear(1)
        self._watch = Watch(self._region, problem.start, 1, known=False)
        self._backlash: Backlash | None = None
        self._test: StepTest | None = None
        self._experiment: Experiment | None = None
        self._unconfirmed: Experiment | None = None  # whose finding the step test is checking
        self._position = self._anchor = problem.start
        self._setpoint: Vector | None = None  # of the present hold, once it is chosen
        self._readings: list[list[float]] = []  # of the present hold; empty where none came
        self._ramp = 0  # cycles that `max_step` still needs to get there
        self._brief: tuple[Hold, float] | None = None  # and the drift at which it is taken
        self._dwell = 0  # the least length of an experiment's probes

    @property
    def estimate(self) -> Vector:
        if trial := self._experiment or self._test:
            return trial.centre
        # A pause repeats a setpoint that was chosen about an earlier estimate.
        return self._anchor if self._watch.pauses.active else self._inner.estimate

    @property
    def identifying(self) -> bool:
        return bool(self._experiment or self._unconfirmed)

    @property
    def testing(self) -> bool:
        return self._test is not None

    def propose(self) -> Vector:
        if trial := self._experiment or self._test:
            return trial.setpoint
        if self._setpoint is None:
            self._setpoint = self._inner.propose()
            if self._backlash:
                drive = self._backlash.drive(self._setpoint)
                self._setpoint = self._region.near(self._inner.estimate, drive)
            if self._hold.cycles > 1:
                self._ramp = self._region.ramp(self._position, self._setpoint) - 1
        return self._setpoint

    def update(self, x: Vector, cost: float, outputs: list[float]) -> None:
        self._cycle(x, [cost, *outputs])

    def skip(self) -> None:
        self._cycle(self._region.limits.reach(self.propose(), self._position, self._position), [])

    def wait(self, cycles: int) -> None:
        self._inner.wait(cycles * self._hold.ticks // self._hold.cycles)

    def forecast(self, x: Vector) -> Forecast | None:
        hold = self._hold
        if self._experiment or self._test or self._backlash:
            return None
        if hold.cycles == 1:
            return self._inner.forecast(x)
        settled = len(self._readings) >= 2 * hold.response_time and (x == self._position).all()
        if not (settled and (forecast := self._inner.forecast(x))):
            return None
        return Forecast(forecast.cost, forecast.deviation * math.sqrt(max(hold.precision, 1)))

    def resume(self, x: Vector) -> None:
        self._position = x
        hold = (self._experiment and self._experiment.hold) or self._hold
        for _ in range(min(2 * hold.response_time, p.FINEST_SETTLING * self._record.stride)):
            self._record.add(self._region.inward(x), [math.nan] * len(self._responses))
        self._interrupt()
        self._inner.resume(self._backlash.follow(x) if self._backlash else x)

    def move_to(self, x: Vector) -> None:
        self._drop_test()
        self._inner.move_to(x)
        if self._experiment:
            self._experiment.move_to(x)

    def restart(self, x: Vector, misled: bool = False) -> None:
        """What misleads a search is mostly a response slower than any that was looked for."""
        self._position = x
        self._drop_test()
        self._inner.restart(x, misled)
        self._clear(self._stride)
        self._watch = Watch(self._region, x, self._hold.cycles, self._watch.known)
        if misled:
            self._dwell = min(max(2 * self._dwell, self._hold.cycles, p.FIRST_PAUSE), p.SILENCE)
        if misled or self._experiment:
            self._begin(self._inner.estimate, self._responses, 0)

    def reconfigure(self, problem: Problem) -> None:
        before, self._problem = self._problem, problem
        self._region.configure(problem)
        self._pace()
        bounds = [(one.limits.lower, one.limits.upper) for one in (before, problem)]
        outputs = [(one.output_names, one.output_min.size) for one in (before, problem)]
        if outputs[0] != outputs[1] or not np.array_equal(bounds[0], bounds[1]):
            self._drop_test()
        if outputs[0] != outputs[1]:
            self._responses = self._responses[:1] * _channels(problem)
            self._watch = Watch(self._region, self.estimate, self._hold.cycles, self._watch.known)
            self._clear(self._stride)
            if self._experiment:
                self._begin(self._experiment.centre, self._responses, 0)
        if self._experiment:
            self._experiment.problem = problem
            self._experiment.move_to(self._experiment.centre)

    def diagnostics(self) -> Diagnostics:
        if experiment := self._experiment:
            found = experiment.hold
            silent = experiment.cycles > p.WATCHED_ROWS
            phase: Phase = "converging" if found else "no signal" if silent else "starting"
            found = found or (self._hold if self._hold.cycles > 1 else None)
            time = found.wait if found else None
            return Diagnostics(
                self._region.dither(experiment.dither), experiment.noise, phase, time
            )
        if self._unconfirmed and self._test and (found := self._unconfirmed.hold):
            dither, time = self._region.dither(self._test.size), found.wait
            return Diagnostics(dither, self._unconfirmed.noise, "converging", time)
        inner = self._inner.diagnostics()
        return replace(
            inner,
            noise=inner.noise and inner.noise * math.sqrt(self._hold.precision),
            response_time=self._hold.wait if self._watch.known else None,
        )

    def _cycle(self, x: Vector, readings: list[float]) -> None:
        """`readings` is empty if the cycle gave none."""
        self._position, channels = x, len(self._responses)
        self._record.add(self._region.inward(x), readings[:channels] or [math.nan] * channels)
        load = self._backlash.follow(x) if self._backlash else x
        if self._experiment:
            self._experiment.advance(readings)
            if self._experiment.done:
                self._end_experiment(self._experiment)
        elif self._test:
            with np.errstate(all="ignore"):
                self._test.add(x, readings)
            if self._test.result:
                self._end_test(self._test)
        elif self._hold.cycles == 1:
            self._tell(load, readings)
        elif self._ramp > 0:
            self._ramp -= 1
        else:
            self._readings.append(readings)
            if self._hold.over(self._readings):
                self._watch.saw(self._readings)
                self._tell(load, self._settled())

    def _settled(self) -> list[float]:
        rows, self._readings = self._readings, []
        gap = [math.nan] * max(map(len, rows))
        if not gap:
            return []
        values = np.full(len(gap), np.nan)
        with guarded():
            values = self._hold.settled(np.array([row or gap for row in rows]))
        whole = np.isfinite(values[: 1 + self._problem.output_min.size]).all()
        return values.tolist() if whole else []

    def _tell(self, x: Vector, readings: list[float]) -> None:
        """Pass a settled reading on, unless it is a repeat."""
        pauses, action = self._watch.pauses, None
        if pauses.near:
            self._anchor = self._inner.estimate
        if idle := self._hold.ticks - (not pauses.active):
            self._inner.wait(idle)
        if not (readings or pauses.active):
            self._inner.skip()
        elif not pauses.active:
            self._inner.update(x, readings[0], readings[1:])
        if not readings:
            pauses.interrupt()
        else:
            action = self._watch.add(readings, self._inner, self._record, self._responses)
        if not pauses.active:
            self._setpoint = None
        if action:
            self._act(action)
        elif self._brief and (drift := self._watch.first_change) is not None:
            (brief, limit), self._brief = self._brief, None
            if drift > limit:
                self._adopt(brief, self._responses)
                self._watch = Watch(self._region, self.estimate, brief.cycles, known=True)
                self._inner.restart(self.estimate)

    def _act(self, action: Action) -> None:
        centre, watch, record = self._inner.estimate, self._watch, self._record
        if action == "backlash":
            self._adopt(self._hold, watch.guesses)
            return
        doubted = self._hold.cycles > 1 and watch.guesses != self._responses
        if action == "step test" or doubted or self._region.grouped:
            # Fresh readings decide, since the old ones raised the suspicion.
            record.forget(p.FIRST_PAUSE + self._hold.response_time // record.stride)
        if action == "experiment":
            self._begin(
                watch.origin(centre), watch.guesses, round(p.DWELL * self._hold.response_time)
            )
        else:
            self._start_test(centre, self._region.telling_step(self._inner.diagnostics()))

    def _start_test(self, centre: Vector, size: float) -> None:
        self._test = StepTest(self._region, self._problem.rng, centre, self._watch.behind, size)
        self._watch.behind = centre

    def _end_test(self, test: StepTest) -> None:
        self._test, experiment, self._unconfirmed = None, self._unconfirmed, None
        self._interrupt()
        if experiment and test.result != "prompt":
            self._accept(experiment)
            return
        if experiment:
            self._clear(1)
        self._hand_back(test.cycles + (experiment.cycles if experiment else 0))
        if test.result == "lagging":
            self._begin(self._watch.origin(test.centre), self._watch.guesses, p.STAY // 3)
        else:
            self._watch.tested(test.result == "prompt")

    def _begin(self, centre: Vector, guesses: list[Dynamics], dwell: int) -> None:
        self._experiment = Experiment(
            self._problem, self._region, self._record, centre, guesses, max(dwell, self._dwell)
        )

    def _end_experiment(self, experiment: Experiment) -> None:
        self._experiment, found = None, experiment.hold
        if found and self._hold.cycles == 1 < found.cycles:
            # Outliers, or a cost that is far from a quadratic, can pass for dynamics in a fit.
            self._unconfirmed = experiment
            self._start_test(experiment.centre, p.DITHER)
        elif found and max(found.cycles, self._hold.cycles) > 1:
            self._accept(experiment)
        else:  # what was believed stands
            self._watch.tested(found is not None)
            self._clear(self._stride)
            self._hand_back(experiment.cycles)

    def _accept(self, experiment: Experiment) -> None:
        before, hold, self._stride = self._hold, experiment.hold or Hold(), self._record.stride
        steered, centre = self._region.steered, experiment.centre
        if steered:  # at the very optimum the model would see no slope, and go far to find one
            aside = p.ASIDE * self._region.towards(centre, self._problem.start) * self._region.span
            centre = self._region.limits.project(centre + aside)
        approaching = 1 < hold.cycles < p.LONG_HOLD and not experiment.arrived
        self._adopt(hold, experiment.found)
        self._watch = Watch(self._region, centre, hold.cycles, True, approaching)
        if steered and experiment.brief and experiment.noise:
            self._brief = (
                experiment.brief,
                p.DRIFTING * experiment.noise / math.sqrt(hold.precision),
            )
        if 1 < hold.cycles <= p.STRETCH * before.cycles and not steered:
            self.wait(experiment.cycles)
        # What the model learnt from unsettled readings is wrong. `refine` makes more of few
        # readings than `restart` does, and follows a drift less well.
        elif approaching or not steered or (hold.transient and hold.cycles >= p.LONG_HOLD):
            self._inner.refine(centre)
        else:
            self._inner.restart(centre)
        self._hand_back(0)
        if hold.cycles == 1 or 1 < self._stride > hold.response_time / p.FIRST_PAUSE:
            self._clear(max(1, hold.response_time // p.FIRST_PAUSE))

    def _hand_back(self, cycles: int) -> None:
        self._interrupt()
        self.wait(cycles)
        self._inner.resume(
            self._backlash.follow(self._position) if self._backlash else self._position
        )

    def _adopt(self, hold: Hold, responses: list[Dynamics]) -> None:
        self._hold, self._responses, self._brief = hold, responses, None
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
        """Start a new record, with rows of so many cycles."""
        factor, self._stride = self._stride / stride, stride
        self._responses = [response.rescaled(factor) for response in self._responses]
        rows = p.ROWS if self._hold.cycles > 1 else p.WATCHED_ROWS
        self._record = Record(self._region.size, len(self._responses), rows, stride)

    def _drop_test(self) -> None:
        """What it was to confirm is taken on trust, since holds that are too long do no harm."""
        experiment, self._test, self._unconfirmed = self._unconfirmed, None, None
        if experiment:
            self._accept(experiment)
        self._interrupt()

    def _interrupt(self) -> None:
        self._setpoint, self._readings, self._ramp = None, [], 0
        self._watch.pauses.interrupt()
        if self._test:
            self._test.start_over()


def _channels(problem: Problem) -> int:
    return min(1 + problem.output_min.size, p.CHANNELS)
