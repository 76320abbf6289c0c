"""The control loop: cycles while running, ramps and holds in every other state."""

import logging
import math
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from adapters import LinkError, PlantFinished, ReadingError
from reszo_online.arguments import Vector
from reszo_online.config import Config
from reszo_online.controller.course import Course
from reszo_online.controller.desk import Desk
from reszo_online.controller.faults import Fault, Guard, Interrupted, Trip
from reszo_online.controller.link import Link
from reszo_online.controller.meter import Meter
from reszo_online.controller.pace import Pace
from reszo_online.controller.states import AT_SAFE, State
from reszo_online.errors import DivergenceError
from reszo_online.journal import JournalError, Outcome
from reszo_online.status import Status
from reszo_online.text import printable

log = logging.getLogger(__name__)

SLICE = 0.05  # real seconds of waiting, between looks at commands and signals
HEARTBEAT = 0.25  # real seconds between repeats of a held setpoint
# An error in answer to a ramp's step may be a refusal, so the step is sent again. After this many
# in a row it is the sensor that has failed, and that must not keep the plant from moving.
REFUSALS = 5
LAST_FAULTS = 3  # the last ramp gives up after this many
ON_THE_WAY_BACK = (
    ", on the way back to the estimate. If the estimate itself trips, narrow the inputs' min and "
    "max, or start anew with `reszo run --fresh`"
)


class Controller:
    def __init__(self, config: Config, course: Course, link: Link, guard: Guard) -> None:
        self.desk = Desk(config, course, link)
        self._loop, self._course, self.link, self._guard = config.loop, course, link, guard
        self._meter = Meter(config.loop, link, course.spare_seq, self._wait)
        self._pace, self._paced_in = Pace(), self.desk.state
        self._safe = np.array([np.nan if t.safe is None else t.safe for t in config.inputs])
        self._cycles = config.loop.cycles or math.inf
        self._period = config.loop.period or 0.0
        self._unusable = self._faults = 0  # each in a row
        self._departing = False  # the last ramp has had a try

    def run(self) -> Status:
        """Until the last cycle, a request to stop, or a fault. Returns the final status."""
        desk = self.desk
        self._guard.cost_armed = desk.state is State.RUNNING
        self._attempt(desk.open)
        while not desk.ending:
            self._attempt(self._step)
        self._attempt(desk.leave)
        self._faults = 0
        while not desk.gone and self._faults < LAST_FAULTS:
            self._attempt(self._depart)
            self._departing = True
        self._attempt(self._course.checkpoint)
        self._attempt(desk.close)
        return desk.status

    def _step(self) -> None:
        desk, course = self.desk, self._course
        if desk.state not in (State.RUNNING, State.RETURNING):
            target = self._target()
            self._hold() if course.is_at(target) else self._ramp(target)
            course.secure_latch()  # not before the first step, which must not wait for the disk
        elif course.progress.cycles >= self._cycles:
            desk.end(State.FINISHED, f"reached {course.progress.cycles} cycles")
        elif desk.state is State.RUNNING:
            self._cycle()
        elif course.is_at(course.estimate):
            self._guard.arm()
            desk.happen("arrive", "")
        else:
            self._ramp(course.estimate)
        self._tidy()
        desk.serve()

    def _tidy(self) -> None:
        """A checkpoint of many inputs takes seconds, so a ramp to safety goes first."""
        if not (self.desk.ramping and self._bound_for_safety()) or self.link.misses:
            self._course.tidy()

    def _cycle(self) -> None:
        course, link = self._course, self.link
        paced = self._period or link.misses or not course.progress.dithering
        lateness = self._await_slot(self._period) if paced else None
        setpoint = course.seeker.ask()
        seq = course.record(State.RUNNING, setpoint, lateness)
        reading = self._meter.measure(seq, setpoint.tolist())
        course.conclude(Outcome.OK, reading, link.round_trip)
        self._unusable = self._faults = 0

    def _ramp(self, target: Vector) -> None:
        """One undithered step, as slow as a cycle, so that `max_step` stays a rate."""
        course, link, loop = self._course, self.link, self._loop
        self._await_slot(max(self._period, loop.settle + loop.average_time))
        state, reading = self._arm(), None
        setpoint = course.seeker.steer(target)
        seq = course.record(state, setpoint, None)
        try:
            if state is State.RETURNING or (self._guard.has_trips and not self._bound_for_safety()):
                reading = link.read(seq, setpoint.tolist())
                self._guard.arm_cost_if_good(reading.cost)
            else:
                link.apply(seq, setpoint.tolist())  # it gets through even if the meter is dead
            self._unusable = 0
        except ReadingError as error:
            if self._unusable < min(REFUSALS, loop.max_unusable):
                raise
            course.conclude(Outcome.RAMP, None, link.round_trip, printable(error, 300))
            self._count_unusable(error)
        course.conclude(Outcome.RAMP, reading, link.round_trip)
        self._faults = 0

    def _hold(self) -> None:
        """Send the setpoint again, to watch for trips and to show a device that we are here."""
        course, link = self._course, self.link
        course.journal.flush()
        self.desk.ramping = False
        self._arm()
        with suppress(LinkError, ReadingError):
            link.read(course.spare_seq(), course.progress.setpoint.tolist())
        if not link.adapter.must_answer:
            self._wait(link.real_time() + HEARTBEAT, real=True)

    def _depart(self) -> None:
        """One step of the last ramp."""
        desk = self.desk
        staying = desk.state is State.STOPPING and self._loop.on_exit == "stay"
        if staying or self._course.is_at(self._target()):
            desk.gone, desk.ramping = True, False
        elif self._departing and self.link.hopeless:  # a step may arrive though readings do not
            log.warning("the plant does not answer, so it is left wherever it is")
            desk.gone = True
        else:
            self._ramp(self._target())
            desk.serve()

    def _target(self) -> Vector:
        if self._bound_for_safety():
            return np.where(np.isnan(self._safe), self._course.progress.setpoint, self._safe)
        return self._course.estimate

    def _bound_for_safety(self) -> bool:
        state = self.desk.state
        return state in AT_SAFE or (state is State.STOPPING and self._loop.on_exit == "safe")

    def _arm(self) -> State:
        self._guard.armed = self.desk.state is not State.TRIPPED
        if self._bound_for_safety():
            self._guard.cost_armed = False
        return self.desk.state

    def _await_slot(self, interval: float) -> float | None:
        """Wait out any back-off and the last step's interval. Returns the lateness."""
        link, desk, pace = self.link, self.desk, self._pace
        if desk.state is not self._paced_in:
            self._paced_in = desk.state
            if desk.state not in (State.RUNNING, State.RETURNING):
                pace.hurry(link.now())
        elif link.misses:
            backoff = min(link.backoff, HEARTBEAT) if desk.ending else link.backoff
            self._wait(link.real_time() + backoff, real=True)
            if not self._seeking():  # a step that is sent again moves the plant no further
                pace.hurry(link.now())
        due, overran = pace.slot(link.now())
        self._course.progress.overruns += overran
        self._wait(due)
        running = desk.state is State.RUNNING
        lateness = pace.begin(link.now(), interval, strict=running)
        desk.lateness = lateness if running and interval else None
        return desk.lateness

    def _wait(self, until: float, real: bool = False) -> None:
        """Wait in slices, and raise Interrupted if what there is to do changes meanwhile."""
        link, desk = self.link, self.desk
        now, wait = (link.real_time, link.rest) if real else (link.now, link.wait)
        began, turn = now(), desk.turn
        while True:
            desk.serve()
            if desk.turn != turn:
                raise Interrupted
            if not began <= now() < until:
                return
            self._course.journal.flush()
            wait(until, SLICE)
            if now() >= until:
                return
            if link.misses and not real and link.adapter.must_answer:
                self._check_silence()
                if desk.ending and link.hopeless:
                    raise Interrupted

    def _attempt(self, action: Callable[[], None]) -> None:
        """Run one step. Whatever goes wrong is recorded and turned into the next state."""
        try:
            try:
                action()
            except (LinkError, ReadingError, Interrupted, Trip, PlantFinished) as setback:
                self._recover(setback)
        except Exception as error:
            self._fail(error)

    def _recover(self, setback: Exception) -> None:
        course, link, desk = self._course, self.link, self.desk
        text = printable(setback, 300)
        if isinstance(setback, Trip):
            course.conclude(Outcome.TRIPPED, setback.reading, link.round_trip, text)
            link.latest = setback.reading or link.latest
            if desk.state is State.RETURNING:
                text += ON_THE_WAY_BACK
            desk.happen("trip", text)
        elif isinstance(setback, ReadingError):
            course.conclude(Outcome.UNUSABLE, None, link.round_trip, text)
            self._count_unusable(setback)
        elif isinstance(setback, LinkError):
            course.conclude(Outcome.LOST, note=text)
            self._check_silence()
        else:
            course.conclude(Outcome.INTERRUPTED)
            if isinstance(setback, PlantFinished):
                desk.end(State.FINISHED, text or "the plant has finished")
                desk.gone = True
        self._tidy()
        desk.serve()

    def _count_unusable(self, error: ReadingError) -> None:
        self._unusable += 1
        if self._seeking() and self._unusable >= self._loop.max_unusable:
            raise Fault(f"{self._unusable} unusable readings in a row; the last: {error}")

    def _check_silence(self) -> None:
        link = self.link
        if self._seeking() and link.silence >= (self._loop.max_silence or math.inf):
            raise Fault(f"no answer for {link.silence:.3g} s (max_silence): {link.problem}")

    def _seeking(self) -> bool:
        return self.desk.state in (State.RUNNING, State.RETURNING)

    def _fail(self, error: Exception) -> None:
        course, reason = self._course, str(error)
        diverged = isinstance(error, DivergenceError)
        self._faults += 1
        with suppress(Exception):  # the seeker may be what has failed
            course.conclude(Outcome.INTERRUPTED)
        suspect = not isinstance(error, Fault | JournalError)
        if suspect:
            course.start_over(diverged)
        if suspect and not diverged:
            reason = f"internal error: {type(error).__name__}: {error}"
        if reason.startswith("internal error") and self._faults == 1:
            log.error("please report this", exc_info=error)
        # Holding is for a simulator that waits on us, and no use if that keeps failing too.
        hold = self.link.adapter.must_answer and self._faults < LAST_FAULTS
        try:
            with course.journal.transaction():
                self.desk.fault(printable(reason, 500), latch=diverged, hold=hold)
                if suspect:
                    course.checkpoint()
        except JournalError:
            self.desk.fault(printable(reason, 500), latch=diverged, hold=hold)
