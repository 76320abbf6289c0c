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

from dataclasses import replace
from typing import Literal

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
from reszo_online.methods.base import Method, Problem

State = Literal["search", "move", "signal", "screen", "retreat", "return", "rest", "sleep"]

SIGNAL_BACK = "The signal is back, and the search goes on from the last good estimate."
WENT_BACK = "The search made the plant worse, so it went back to the best place known."
LAGS = "The plant answers late, so its response is measured again."
WOKEN = "The readings changed, so the search has woken."
NOTE_LASTS = 20  # reviews


class StateMachine(Stage):
    def __init__(self, inner: Method, problem: Problem, probes: Probes) -> None:
        super().__init__(inner)
        self._problem, self._position, self._probes = problem, problem.start, probes
        self._signal, self._screening = Signal(), Screening()
        self._state: State = "search"
        self._experiment: Experiment | None = None
        self._settling = self._dwell = 0  # the response time, and the least that harm has shown
        self._proven = not problem.dynamics  # that a comparison would show an effect
        self._paused = 0  # cycles since the search last ran
        self._overruled = 0  # moves in a row that proved worse
        self._note, self._note_left = "", 0
        self._open(problem.start)

    def _open(self, place: Vector) -> None:
        """Begin with no levels, which the next reading gives."""
        self._monitor = Monitor(1 + self._problem.output_min.size)
        self._region = Region(place, self._monitor.level, self._probes)
        self._fallback = Fallback(place, self._monitor.level)
        self._fresh = True
        self._calm = 0  # reviews in a row with nothing to gain

    @property
    def _window(self) -> int:
        return max(p.WINDOW, self._position.size // 4, p.RESPONSES * self._settling)

    @property
    def _away(self) -> bool:
        return self._probes.distance(self._region.best, self._fallback.place) > p.RETREAT

    # The experiments, each followed by what its result leads to.

    def _compare(
        self, state: State, base: Vector, others: list[Vector], count: int, noise: Vector
    ) -> None:
        base, count = self._probes.allowed(base), max(count, self._settling // 3)
        others = [self._probes.allowed(other) for other in others]
        doubted = self._signal.lost or (state == "signal" and self._signal.alarmed)
        needed = p.STRICT if doubted else p.CLEAR
        self._state = state
        self._experiment = Comparison(base, others, self._settling, count, noise, needed)

    def _rest(self, state: State, level: Vector, noise: Vector, cycles: float) -> None:
        place = self._probes.allowed(self._region.best)
        self._state, self._experiment = state, Rest(place, self._settling, level, noise, cycles)

    def _after_move(self, test: Comparison) -> None:
        region, signal = self._region, self._signal
        if test.clear:
            signal.confirm(test.round == 0 or signal.strong)
            self._proven = True
        if test.favours_base:
            self._overruled = 0
            region.grow(test.base)
            region.accept(test.base, test.level, test.still)
        elif test.favours_other:
            region.shrink()
            region.accept(region.best, test.other_level)
            self._overruled += 1
            if self._overruled > 1 or self._inner.identifying:  # it would repeat its error
                self._restart(WENT_BACK, self._overruled > 3)
                return
        else:
            # With the level as it was, the move may be along an input that does little.
            same = self._monitor.same(region.level)
            drifting = not self._monitor.same(test.other_level)  # a dead sensor is still
            trusted = signal.certain and self._proven
            harmless = trusted and test.scores[0] >= (-p.HINT if same else p.HINT)
            if harmless:
                self._proven = False  # or a dead sensor would pass one move after another
                region.grow(test.base if same else region.best)
                region.accept(test.base, test.level)
            else:
                # So short a move shows nothing, and testing it again would only starve the search.
                region.grow((test.base + region.best) / 2 if trusted else region.best)
                region.accept(region.best, test.other_level)
            if not (test.clear or signal.seen):
                signal.fail()
                self._go_on(test.other_level, test.noise)
                return
            if not (test.clear or harmless or (trusted and (same or drifting))):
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
        # A dead time shows no transient, but hides the first signal from short visits.
        timed = signal.seen or self._proven or self._inner.diagnostics().response_time is not None
        unsettled = test.lagging or (test.round > 0 and not timed)
        unsettled &= self._problem.dynamics and not self._settling
        # Within its limits, an output that still answers is no reason to search on.
        if test.clear and abs(test.relevant).max() > p.CLEAR:
            signal.confirm(test.round < p.ROUNDS - 1 or test.large)
            self._proven = True
            if not lost and self._monitor.same(region.level):
                self._probes.learn(self._inner.diagnostics(), 2.0)
            region.accept(region.best, test.level, test.favours_other and test.still)
            if lost or (self._inner.diagnostics().phase == "no signal" and self._inner.identifying):
                self._screening.hasten()
                self._restart(SIGNAL_BACK, unsettled)
            elif unsettled:
                if self._monitor.worse(self._fallback.level):  # so its moves rest on nothing
                    region.accept(self._fallback.place, self._fallback.level)
                self._restart(LAGS, True)
            else:
                self._hand_back()
            return
        if test.large and not (test.clear or signal.lost):  # the plant changed during the test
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
        if test.favours_other and (test.still or test.lagging):  # not just a moving optimum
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
        if self._inner.identifying:
            self._region.accept(self._region.best, self._region.level, True)
        self._paused = self._calm = 0
        self._hand_back()

    def _hand_back(self) -> None:
        self._inner.wait(min(self._paused, p.LONGEST_VISIT * self._window))
        if self._region.outside(self._inner.estimate):
            self._inner.move_to(self._region.best)
        self._inner.resume(self._position)
        self._state, self._experiment, self._paused = "search", None, 0
        self._monitor.readings = []
