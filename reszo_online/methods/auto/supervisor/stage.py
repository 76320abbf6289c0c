"""The supervisor as a stage: it reviews the search, and interrupts it when there is a doubt."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from reszo_online.arguments import Vector
from reszo_online.methods.auto.supervisor import parameters as p
from reszo_online.methods.auto.supervisor.experiments import Comparison, Rest
from reszo_online.methods.auto.supervisor.machine import StateMachine
from reszo_online.methods.auto.supervisor.probes import Probes
from reszo_online.methods.auto.supervisor.screening import Screening
from reszo_online.methods.base import Diagnostics, Forecast, Method, Phase, Problem

NO_SIGNAL = "The inputs have no measurable effect, so it stays by the last good estimate."
CHECKING = "The readings are worse than at the start, so it is testing for a signal."
ASLEEP = "It has converged, and holds still until the readings change."


class Supervisor(StateMachine):
    def __init__(
        self,
        inner: Method,
        problem: Problem,
        *,
        scale: Any = None,
        min_dither: Any = None,
        max_dither: Any = None,
    ) -> None:
        super().__init__(inner, problem, Probes(problem, scale, min_dither, max_dither))
        self._cycles = self._skips = 0
        self._astray = 0  # reviews in a row in which an identification has read worse
        self._unidentified = False  # whether the response is still being waited for
        self._first, self._reviews = 0.0, 0  # the first cost, and the reviews under holds

    @property
    def estimate(self) -> Vector:
        if self._experiment is None:
            return self._inner.estimate
        return self._probes.near(self._region.best, self._experiment.place)

    def propose(self) -> Vector:
        if self._experiment is None:
            x = self._inner.propose()
            # Readings that never differ call for a wide search, and give no best place to keep.
            blank = not (self._signal.seen or self._monitor.scatter[0])
            return x if blank or self._standing_by else self._region.confine(x)
        if self._state == "sleep":
            return self._experiment.place
        return self._probes.setpoint(self._experiment.place, self._region.best)

    def update(self, x: Vector, cost: float, outputs: list[float]) -> None:
        self._position, self._skips = x, 0
        self._cycles += 1
        reading, problem = [cost], self._problem
        if problem.output_min.size:
            limits = zip(problem.output_min, problem.output_max, outputs, strict=False)
            reading += [float(max(low - y, y - high, -1e300)) for low, high, y in limits]
        if self._experiment is not None:
            self._paused += 1
            with np.errstate(all="ignore"):
                if self._experiment.add(x, np.array(reading)):
                    getattr(self, f"_after_{self._state}")(self._experiment)
            return
        if self._fresh:
            self._region.level = self._fallback.level = self._monitor.level = np.array(reading)
            self._fresh, self._first = False, cost
        elif self._cycles == 2 and (x == self._region.best).all():  # one high reading is no level
            self._region.level = self._fallback.level = np.minimum(self._region.level, reading)
        self._monitor.readings.append(reading)
        if problem.output_min.size:
            self._probes.note(x, reading)
        self._inner.update(x, cost, outputs)
        self._watch()

    def skip(self) -> None:
        self._skips += 1
        if self._experiment is None:
            self._inner.skip()
            self._watch()
        elif self._skips >= p.OUTAGE and isinstance(self._experiment, Comparison):
            self._abandon()

    def wait(self, cycles: int) -> None:
        if self._experiment is None:
            self._inner.wait(cycles)

    def forecast(self, x: Vector) -> Forecast | None:
        return None if self._signal.lost else self._inner.forecast(x)

    def resume(self, x: Vector) -> None:
        self._position = x
        if self._experiment is None:
            self._inner.resume(x)
        elif isinstance(self._experiment, Comparison):
            self._abandon()
        else:
            self._experiment.go(self._experiment.place)

    def move_to(self, x: Vector) -> None:
        self._inner.move_to(x)
        self._relocate()

    def restart(self, x: Vector, misled: bool = False) -> None:
        self._inner.restart(x, misled)
        self._relocate()

    def reconfigure(self, problem: Problem) -> None:
        before, estimate, best = self._problem, self.estimate, self._region.best
        limits, free = problem.limits, self._probes.span > 0
        self._problem, self._probes.limits = problem, limits
        self._region.resize()
        same = _goal(before) == _goal(problem) and (free == (self._probes.span > 0)).all()
        same = same and all((limits.project(x) == x).all() for x in (best, estimate))
        if not same:
            self._screening = Screening()
        self._park(limits.project(estimate))
        if not same:
            if self._experiment is not None:
                self._inner.move_to(limits.project(estimate))
            self._relocate()
        elif isinstance(self._experiment, Comparison) or (
            self._state == "sleep" and not problem.sleep
        ):
            self._abandon()

    def diagnostics(self) -> Diagnostics:
        found, signal = self._inner.diagnostics(), self._signal
        phase: Phase = "converging"
        note = self._note if self._note_left > 0 else found.note
        test = self._experiment if self._state == "signal" else None
        # Under lag a test takes long to end, and a strong signal would show at its first visits.
        fallen = signal.strong and self._monitor.level[0] - self._monitor.margin[0] > self._first
        gone = fallen and isinstance(test, Comparison) and test.blank
        if fallen and (test or signal.alarmed):
            note = CHECKING
        if signal.absent or gone or (found.phase == "no signal" and not signal.shown):
            phase, note = "no signal", NO_SIGNAL
        elif self._state == "sleep":
            phase, note = "sleeping", ASLEEP
        elif found.phase == "starting" and not signal.seen:
            phase = "starting"
        elif found.phase == "tracking" and self._sure:
            phase = "tracking"
        return replace(
            found,
            dither=0 * found.dither if isinstance(self._experiment, Rest) else found.dither,
            phase=phase,
            converged=phase == "sleeping" or (phase == "tracking" and self._calm >= p.CALM),
            uncertainty=None if phase == "no signal" else found.uncertainty,
            ineffective=tuple(self._screening.ineffective),
            note=note,
        )

    # The search, and the doubts that interrupt it.

    @property
    def _standing_by(self) -> bool:
        """A lost signal or a cloud can set off an identification too, but not in an approach."""
        opening = self._region.approaching or (self._unidentified and not self._signal.seen)
        quiet = self._cycles < p.LATEST_OPENING and not self._signal.lost
        return (opening or quiet) and self._inner.identifying

    @property
    def _overshot(self) -> bool:
        """Whether the opening read better on its way, and now reads worse than the start did.

        Readings that lag vouch for a place that the search has already left.
        """
        opening = not self._proven and self._cycles < p.LATEST_OPENING
        return opening and self._away and self._monitor.worse(self._fallback.level)

    @property
    def _sure(self) -> bool:
        return self._signal.certain and not self._fallback.suspect

    def _relocate(self) -> None:
        """The user has moved the estimate or changed the goal, so the old levels are void."""
        self._open(self._inner.estimate)
        if self._experiment is not None:
            self._abandon()

    def _watch(self) -> None:
        estimate = self._inner.estimate
        if self._standing_by:
            if self._region.outside(estimate) and not self._credible():
                self._inner.move_to(self._region.best)
            elif len(self._monitor.readings) >= self._window:
                with np.errstate(all="ignore"):
                    self._stand_by(estimate)
        elif self._region.outside(estimate):
            with np.errstate(all="ignore"):
                self._check_move(estimate)
        elif self._monitor.due(self._window, self._calm >= p.QUIET and not self._settling):
            with np.errstate(all="ignore"):
                self._review(estimate)

    def _credible(self) -> bool:
        """Whether the run is long enough to have shown the response. A cloud can pass for one."""
        response = self._inner.diagnostics().response_time or 0.0
        return response <= max(p.IDENTIFICATION, self._cycles / 2)

    def _stand_by(self, estimate: Vector) -> None:
        """An identification counts as an approach, and is judged when it ends."""
        found, region, monitor = self._consult(), self._region, self._monitor
        monitor.review(found.noise, self._probes.rise, self._settling)
        self._calm = 0
        if self._probes.distance(estimate, self._fallback.place) <= p.RETREAT:
            region.accept(self._fallback.place, self._fallback.level)  # it has gone back by itself
        if self._overshot:
            self._return(self._window // 4)
            return
        region.accept(region.best, region.level, True)
        # Transients may have read better than any settled level, so the fallback's is the measure.
        if monitor.better(self._fallback.level):
            region.accept(estimate, monitor.level, True)
            self._fell()
        elif found.response_time is None and not self._signal.seen:
            region.shrink()
            if self._probes.distance(estimate, region.best) > p.RETREAT:  # it went there on noise
                self._inner.move_to(region.best)
        self._astray = self._astray + 1 if monitor.worse(self._fallback.level) else 0
        far = self._probes.distance(estimate, region.best) > p.CREEP
        if self._astray > 1 and far and found.response_time:  # longer than a transient lasts
            self._astray = 0
            self._check_move(estimate)
        elif found.phase == "no signal" and not self._unidentified:
            region.accept(region.best, monitor.level)
            self._test_signal()

    def _consult(self) -> Diagnostics:
        found = self._inner.diagnostics()
        response = found.response_time
        self._unidentified = response is None and self._problem.dynamics
        self._unidentified &= self._cycles < p.IDENTIFICATION
        if response is None and found.phase == "no signal":  # long visits would miss its return
            response = 0.0
        elif response is None:  # it has not shown yet, so it may be long
            response = min(self._cycles / 10, p.LONGEST_VISIT * p.WINDOW) * self._problem.dynamics
        self._settling = max(math.ceil(response), self._dwell)
        return found

    def _review(self, estimate: Vector) -> None:
        found, monitor, region, signal = self._consult(), self._monitor, self._region, self._signal
        probes, before, previous = self._probes, region.level, monitor.level[0]
        monitor.review(found.noise, probes.rise, self._settling)
        if self._overshot:
            self._return(self._window // 4)
            return
        probes.steer(estimate)
        self._note_left -= 1
        approaching, steady = region.approaching, monitor.steady(before)
        if signal.seen and self._unidentified:
            region.prolong()
        widened = bool((found.dither > p.WIDENED * probes.dither).any())
        if found.response_time:
            # A window sees one probe and its transient, so the levels scatter far more.
            change = abs(monitor.level[0] - previous)
            monitor.sudden &= bool(change > p.HELD_SUDDEN * abs(self._first - previous))
            widened &= bool((found.dither > p.HELD_WIDENED * probes.span).any())
            self._reviews += 1
            skipped = self._reviews % min(p.HELD_REVIEWS, 1 + self._settling // 3)
            if skipped and not (monitor.sudden or self._signal.alarmed):
                return
            if monitor.sudden and monitor.worse(before):  # no approach loses half of its gain
                approaching = region.approaching = False
        free = not signal.seen or (approaching and not monitor.worse(before))
        probes.learn(found, math.inf if free else p.WIDENING if steady else 1.0)
        region.review(estimate, monitor, found.phase == "tracking", signal.certain and not widened)
        if approaching and region.level is not before:
            self._fell()
        if region.approaching or (self._unidentified and not signal.seen):
            self._calm = 0
            return
        if monitor.sudden and self._screening.ineffective:
            self._screening.hasten()
        harmed = self._harmed()
        doubt = widened or found.phase == "no signal"
        due = signal.review(monitor.sudden and not approaching, doubt, steady)
        self._calm = self._calm + 1 if self._sure and found.converged and steady else 0
        if self._calm >= p.CALM:
            self._overruled = 0
        if due and (signal.alarmed or not self._inner.testing):
            self._test_signal()
        elif harmed:
            self._retreat()
        elif self._sure and self._screening.due(found, probes):
            self._screen(estimate)
        elif self._problem.sleep and self._sure and (self._calm >= p.CALM or region.idle):
            region.accept(estimate, monitor.level)
            self._rest("sleep", monitor.level, monitor.noise, math.inf)

    def _harmed(self) -> bool:
        best, signal = self._region.best, self._signal.certain
        return self._fallback.review(best, self._away, self._monitor, signal)

    def _fell(self) -> None:
        """A fall in the readings is a sign of a signal if the search has gone some way for it."""
        if self._probes.distance(self._region.best, self._fallback.place) > p.LEAST_RADIUS:
            fall = self._fallback.level[0] - self._monitor.level[0]
            self._signal.confirm(self._signal.strong or fall > p.STRONG * self._monitor.noise[0])

    def _check_move(self, estimate: Vector) -> None:
        found, region, monitor = self._consult(), self._region, self._monitor
        if monitor.readings:
            monitor.measure(found.noise, self._probes.rise, self._settling)
            if region.vouch(estimate, monitor):
                self._fell()
                return
            if self._overshot:
                self._return(self._window // 4)
                return
            if monitor.worse(region.level) and self._harmed():  # each move won, and yet read worse
                self._retreat()
                return
        self._calm = 0
        if self._unidentified and not self._signal.seen:  # no visit is known to be long enough
            self._inner.move_to(region.best)
            return
        rounds = 1 + min(self._overruled, 1) if self._signal.strong else p.ROUNDS
        self._compare("move", region.towards(estimate), [region.best] * rounds, 1, monitor.noise)


def _goal(problem: Problem) -> list[Any]:
    arrays = problem.output_min, problem.output_max, problem.targets, problem.target_scales
    return [problem.output_names, *(array.tolist() for array in arrays)]
