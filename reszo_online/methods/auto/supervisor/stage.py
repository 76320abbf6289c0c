"""The supervisor's state machine: the search runs until a doubt calls for an experiment.

| state   | the plant is                                    | to find out                      |
|---------|-------------------------------------------------|----------------------------------|
| search  | where the inner stages want it                  |                                  |
| move    | at the estimate and the best place, in turn     | if the estimate may go on        |
| signal  | at the best place and beside it                 | if the inputs have an effect     |
| screen  | there too, with some inputs moved               | if those have one                |
| retreat | there and a step towards the fallback, for long | if a slow response hid some harm |
| return  | there and at the fallback, for long             | if it should go back             |
| rest    | still, with no signal                           | when to test it again            |
| sleep   | still, having converged                         | when the plant changes           |
"""

import math
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from reszo_online.arguments import Vector
from reszo_online.methods.auto.stage import Stage
from reszo_online.methods.auto.supervisor import parameters as p
from reszo_online.methods.auto.supervisor.experiments import Comparison, Experiment, Rest
from reszo_online.methods.auto.supervisor.monitor import Monitor
from reszo_online.methods.auto.supervisor.probes import Probes
from reszo_online.methods.auto.supervisor.region import Fallback, Region
from reszo_online.methods.auto.supervisor.screening import Screening
from reszo_online.methods.auto.supervisor.signal import Signal
from reszo_online.methods.base import Diagnostics, Forecast, Method, Phase, Problem

State = Literal["search", "move", "signal", "screen", "retreat", "return", "rest", "sleep"]

NO_SIGNAL = "The inputs have no measurable effect, so it stays by the last good estimate."
SIGNAL_BACK = "The signal is back, and the search goes on from the last good estimate."
WENT_BACK = "The search made the plant worse, so it went back to the best place known."
LAGS = "The plant answers late, so its response is measured again."
ASLEEP = "It has converged, and holds still until the readings change."
WOKEN = "The readings changed, so the search has woken."
NOTE_LASTS = 20  # reviews


class Supervisor(Stage):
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
        self._problem, self._position = problem, problem.start
        self._probes = Probes(problem, scale, min_dither, max_dither)
        self._signal, self._screening = Signal(), Screening()
        self._state: State = "search"
        self._experiment: Experiment | None = None
        self._settling = self._dwell = 0  # the response time, and the least that harm has shown
        self._cycles = self._paused = self._skips = self._overruled = 0
        self._note, self._note_left = "", 0
        self._fresh, self._unidentified, self._calm = True, False, 0
        self._first, self._reviews = 0.0, 0  # the first cost, and the reviews under holds
        self._open(problem.start)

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
        if signal.absent or (found.phase == "no signal" and not signal.shown):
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
    def _window(self) -> int:
        return max(p.WINDOW, self._position.size // 4, p.RESPONSES * self._settling)

    @property
    def _standing_by(self) -> bool:
        """A lost signal or a cloud can set off an identification too, but not in an approach."""
        opening = self._region.approaching or (self._unidentified and not self._signal.seen)
        return opening and self._inner.identifying

    @property
    def _sure(self) -> bool:
        return self._signal.certain and not self._fallback.suspect

    def _open(self, place: Vector) -> None:
        """Begin with no levels, which the next reading gives."""
        self._monitor = Monitor(1 + self._problem.output_min.size)
        self._region = Region(place, self._monitor.level, self._probes)
        self._fallback = Fallback(place, self._monitor.level)
        self._fresh, self._calm = True, 0

    def _relocate(self) -> None:
        """The user has moved the estimate or changed the goal, so the old levels are void."""
        self._open(self._inner.estimate)
        if self._experiment is not None:
            self._abandon()

    def _watch(self) -> None:
        estimate = self._inner.estimate
        if self._standing_by:
            if len(self._monitor.readings) >= self._window:
                with np.errstate(all="ignore"):
                    self._stand_by(estimate)
        elif self._region.outside(estimate):
            with np.errstate(all="ignore"):
                self._check_move(estimate)
        elif len(self._monitor.readings) >= self._window:
            with np.errstate(all="ignore"):
                self._review(estimate)

    def _stand_by(self, estimate: Vector) -> None:
        """An identification counts as an approach, and is judged when it ends."""
        found, region, monitor = self._consult(), self._region, self._monitor
        monitor.review(found.noise, self._probes.rise, self._settling)
        self._calm = 0
        region.accept(region.best, region.level, True)
        # Transients may have read better than any settled level, so the fallback's is the measure.
        if monitor.better(self._fallback.level):
            region.accept(estimate, monitor.level, True)
            self._fell()
        elif found.response_time is None and not self._signal.seen:
            region.shrink()
            if self._probes.distance(estimate, region.best) > p.RETREAT:  # it went there on noise
                self._inner.move_to(region.best)
        if found.phase == "no signal" and not self._unidentified:
            region.accept(region.best, monitor.level)
            self._test_signal()

    def _consult(self) -> Diagnostics:
        found = self._inner.diagnostics()
        response = found.response_time
        self._unidentified = response is None and self._problem.dynamics
        self._unidentified &= self._cycles < p.IDENTIFICATION
        if response is None:  # it has not shown yet, so it may be long
            response = min(self._cycles / 10, p.LONGEST_VISIT * p.WINDOW) * self._problem.dynamics
        self._settling = max(math.ceil(response), self._dwell)
        return found

    def _review(self, estimate: Vector) -> None:
        found, monitor, region, signal = self._consult(), self._monitor, self._region, self._signal
        probes, before, previous = self._probes, region.level, monitor.level[0]
        monitor.review(found.noise, probes.rise, self._settling)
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
        free = not signal.seen or (approaching and not monitor.worse(before))
        probes.learn(found, math.inf if free else p.WIDENING if steady else 1.0)
        region.review(estimate, monitor, found.phase == "tracking", signal.certain and not widened)
        if approaching and region.level is not before:
            self._fell()
        if region.approaching or (self._unidentified and not signal.seen):
            self._calm = 0
            return
        harmed = self._harmed()
        doubt = widened or found.phase == "no signal"
        due = signal.review(monitor.sudden and not approaching, doubt, steady)
        self._calm = self._calm + 1 if self._sure and found.converged and steady else 0
        if due:
            self._test_signal()
        elif harmed:
            self._retreat()
        elif self._sure and self._screening.due(found, probes):
            self._screen(estimate)
        elif self._problem.sleep and self._sure and (self._calm >= p.CALM or region.idle):
            region.accept(estimate, monitor.level)
            self._rest("sleep", monitor.level, monitor.noise, math.inf)

    @property
    def _away(self) -> bool:
        return self._probes.distance(self._region.best, self._fallback.place) > p.RETREAT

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
            if monitor.worse(region.level) and self._harmed():  # each move won, and yet read worse
                self._retreat()
                return
        self._calm = 0
        if self._unidentified and not self._signal.seen:  # no visit is known to be long enough
            self._inner.move_to(region.best)
            return
        rounds = 1 + min(self._overruled, 1) if self._signal.strong else p.ROUNDS
        self._compare("move", region.towards(estimate), [region.best] * rounds, 1, monitor.noise)

    # The experiments, each followed by what its result leads to.

    def _compare(
        self, state: State, base: Vector, others: list[Vector], count: int, noise: Vector
    ) -> None:
        base, count = self._probes.allowed(base), max(count, self._settling // 3)
        others = [self._probes.allowed(other) for other in others]
        needed = p.STRICT if self._signal.lost else p.CLEAR
        self._state = state
        self._experiment = Comparison(base, others, self._settling, count, noise, needed)

    def _rest(self, state: State, level: Vector, noise: Vector, cycles: float) -> None:
        place = self._probes.allowed(self._region.best)
        self._state, self._experiment = state, Rest(place, self._settling, level, noise, cycles)

    def _after_move(self, test: Comparison) -> None:
        region, signal = self._region, self._signal
        if test.clear:
            signal.confirm(test.round == 0 or signal.strong)
        if test.favours_base:
            self._overruled = 0
            region.grow(test.base)
            region.accept(test.base, test.level, test.still)
        elif test.favours_other:
            region.shrink()
            region.accept(region.best, test.other_level)
            self._overruled += 1
            if self._overruled > 1:  # the model holds to its error
                self._restart(WENT_BACK, self._overruled > 3)
                return
        else:
            # With the level as it was, the move may be along an input that does little.
            same = self._monitor.same(region.level)
            harmless = signal.certain and test.scores[0] >= (0 if same else p.HINT)
            if harmless:
                region.accept(test.base, test.level)
            else:
                region.shrink()
                region.accept(region.best, test.other_level)
            if not (test.clear or signal.seen):
                signal.fail()
                self._go_on(test.other_level, test.noise)
                return
            if not (test.clear or harmless or (same and signal.certain)):
                self._test_signal(noise=test.noise)
                return
        self._hand_back()

    def _test_signal(self, rounds: int = p.ROUNDS, noise: Vector | None = None) -> None:
        best = self._region.best
        others = self._probes.around(best, rounds)
        self._compare("signal", best, others, 1, self._monitor.scatter if noise is None else noise)

    def _after_signal(self, test: Comparison) -> None:
        region, signal, lost = self._region, self._signal, self._signal.absent
        self._monitor.level = test.level
        unsettled = test.lagging and self._problem.dynamics and not self._settling
        # Within its limits, an output that still answers is no reason to search on.
        if test.clear and abs(test.relevant).max() > p.CLEAR:
            signal.confirm(test.round < p.ROUNDS - 1 or not test.noise[0])
            if not lost and self._monitor.same(region.level):
                self._probes.learn(self._inner.diagnostics(), 2.0)
            region.accept(region.best, test.level, test.favours_other and test.still)
            if lost or (self._inner.diagnostics().phase == "no signal" and self._inner.identifying):
                self._screening.hasten()
                self._restart(SIGNAL_BACK, unsettled)
            elif unsettled:
                self._restart(LAGS, True)
            else:
                self._hand_back()
            return
        if test.disturbed and not signal.lost:
            self._hand_back()
            return
        signal.fail()
        region.shrink()
        region.accept(region.best, test.level)
        if not lost and self._away and self._monitor.worse(self._fallback.level):
            self._return(self._window // 2)  # the search may have run off the slope
        else:
            self._go_on(test.level, test.noise)

    def _go_on(self, level: Vector, noise: Vector) -> None:
        """A faint signal shows to the search's regression sooner than to any test."""
        if self._signal.lost:
            self._rest("rest", level, noise, p.REST * 5 * (self._settling + 1))
        elif self._signal.absent:
            self._rest("rest", level, noise, min(self._signal.failures - 1, p.REST) * self._paused)
        else:
            self._hand_back()

    def _after_rest(self, rest: Rest) -> None:
        if self._signal.lost or rest.changed:
            thorough = self._signal.rested(rest.changed) or not self._signal.lost
            self._test_signal(p.ROUNDS if thorough else 1, rest.noise)
        else:
            self._inner.move_to(self._region.best)
            self._hand_back()

    def _after_sleep(self, rest: Rest) -> None:
        self._note, self._note_left = WOKEN, NOTE_LASTS
        self._screening.hasten()
        self._calm = 0
        self._hand_back()

    def _retreat(self) -> None:
        best, fallback = self._region.best, self._fallback
        step = (fallback.place - best) * p.RETREAT / self._probes.distance(fallback.place, best)
        count = self._window * min(max(fallback.age // 4, 1), p.LONGEST_VISIT) // 2
        count = count if self._problem.dynamics else 1
        self._compare("retreat", best, [best + step], count, self._monitor.noise)

    def _after_retreat(self, test: Comparison) -> None:
        if test.favours_other:
            self._return(test.count)
        elif test.lagging and test.count < p.LONGEST_VISIT * self._window // 3:
            self._compare("retreat", test.base, [test.other], 3 * test.count, test.noise)
        else:
            self._fallback.clear(self._region.best, test.level)
            self._hand_back()

    def _return(self, count: int) -> None:
        best, noise = self._region.best, self._monitor.noise
        self._compare("return", best, [self._fallback.place], count, noise)

    def _after_return(self, test: Comparison) -> None:
        if test.favours_other:
            self._signal.confirm(self._signal.strong)
            self._region.shrink()
            self._region.accept(test.other, test.other_level)
            self._fallback = Fallback(test.other, test.other_level)
            self._dwell = (
                min(max(2 * self._dwell, test.count), p.LONGEST_VISIT * p.WINDOW)
                * self._problem.dynamics
            )
            self._restart(WENT_BACK, True)
        else:
            self._fallback.clear(self._region.best, test.level)
            self._go_on(test.level, test.noise)

    def _screen(self, place: Vector) -> None:
        self._region.accept(place, self._region.level)
        others = self._screening.places(place, self._probes)
        self._compare("screen", place, others, 1, self._monitor.noise)

    def _after_screen(self, test: Comparison) -> None:
        screening, before = self._screening, list(self._screening.ineffective)
        if screening.controlling and not test.clear:  # it is the whole signal that has gone
            screening.abandon()
            self._after_signal(test)
            return
        if not screening.conclude(test.clear):
            self._screen(test.base)
            return
        if not test.clear:  # the last move was to their starting values
            moved = test.other != test.base
            self._fallback.place = np.where(moved, test.other, self._fallback.place)
            self._region.accept(test.other, self._region.level)
        if before != screening.ineffective:
            self._park(self._region.best)
        self._hand_back()

    # The ways back to the search.

    def _park(self, place: Vector) -> None:
        """Give the search the limits, with the inputs that have no effect frozen."""
        problem = self._problem
        if self._screening.ineffective:
            limits = problem.limits.frozen(
                {i: float(place[i]) for i in self._screening.ineffective}
            )
            problem = replace(problem, limits=limits, start=limits.project(place))
        self._inner.reconfigure(problem)

    def _abandon(self) -> None:
        self._screening.abandon()
        self._calm = 0
        self._go_on(self._monitor.level, self._monitor.noise)

    def _restart(self, note: str, misled: bool) -> None:
        self._note, self._note_left = note, NOTE_LASTS
        self._inner.restart(self._region.best, misled)
        self._paused = self._calm = 0
        self._hand_back()

    def _hand_back(self) -> None:
        self._inner.wait(min(self._paused, p.LONGEST_VISIT * self._window))
        if self._region.outside(self._inner.estimate):
            self._inner.move_to(self._region.best)
        self._inner.resume(self._position)
        self._state, self._experiment, self._paused = "search", None, 0
        self._monitor.readings = []


def _goal(problem: Problem) -> list[Any]:
    arrays = problem.output_min, problem.output_max, problem.targets, problem.target_scales
    return [problem.output_names, *(array.tolist() for array in arrays)]
