"""The control loop: steer, act on the guard, obey commands, and turn any failure into a fault."""

import logging
import math
from collections.abc import Callable
from contextlib import suppress

from adapters import PlantFinished
from reszo_online.command import Answer, Command
from reszo_online.config import Config
from reszo_online.controller.exchange import Exchanger
from reszo_online.controller.finish import StopConditions
from reszo_online.controller.guard import Guard
from reszo_online.controller.handlers import Handlers
from reszo_online.controller.link import Fault, Link
from reszo_online.controller.mode import Mode
from reszo_online.controller.monitor import Monitor
from reszo_online.controller.pace import Pace
from reszo_online.controller.queue import CommandQueue, Reply, Request
from reszo_online.controller.record import RunRecord
from reszo_online.controller.recovery import Recovered
from reszo_online.controller.state_machine import StateMachine
from reszo_online.controller.steering import SEEKING, Steering
from reszo_online.controller.verify import Verifier
from reszo_online.controller.watchdog import Watchdog
from reszo_online.errors import DivergenceError
from reszo_online.journal import JournalError
from reszo_online.status import State, Status
from reszo_online.text import printable

log = logging.getLogger(__name__)

TICK = 0.1  # real seconds between looks at the journal's commands, and between statuses
STORE = 1.0  # and between statuses stored in the journal
LAST_FAULTS = 3  # in a row, after which the last ramp is given up
ON_THE_WAY_BACK = (
    ", on the way back to the estimate. If the estimate itself trips, narrow the inputs' min and "
    "max, or start anew with `reszo run --fresh`"
)
FAILED = Answer(False, "the controller failed while carrying it out. See `reszo status`")


class Controller:
    """Other threads and signal handlers may use `submit`, `abort`, `overdue` and `status`."""

    def __init__(
        self,
        record: RunRecord,
        link: Link,
        guard: Guard,
        found: Recovered,
        reread: Callable[[], Config],
    ) -> None:
        self.record, self.link, self._guard = record, link, guard
        self._aborted = self._only_verify = self._plant_finished = False
        journal, before = record.journal, found.status or Status(State.STOPPED)
        self.machine = machine = StateMachine(Mode.from_latch(found.latch), record, guard)
        guard.bound_for_safety = machine.bound_for_safety
        guard.cost_armed = machine.state is State.RUNNING
        guard.total_cost = lambda cost, outputs: record.seeker.total_cost(cost, outputs)
        silence = None if found.last_contact is None else journal.clock() - found.last_contact
        watchdog, pace = Watchdog(link, silence), Pace(link, record)
        exchanger = Exchanger(link, guard, record, machine, watchdog)
        verifier = Verifier(record, machine, before.gain)
        self._conditions = conditions = StopConditions(record, link, before.elapsed)
        parts = machine, record, guard, link
        self._steering = steering = Steering(*parts, exchanger, pace, verifier, conditions)
        self._handlers = Handlers(*parts, exchanger, verifier, reread, steering.interrupt)
        self._monitor = Monitor(
            *parts, watchdog, pace, verifier, conditions, self._ramping, lambda: steering.position
        )
        self.watchers = self._monitor.watchers
        self._queue = CommandQueue(journal)
        journal.urgent = lambda: bool(guard.trip or machine.mode.at_safe or self._queue.safe_waits)
        self._answers: list[tuple[Request, Answer]] = []  # given once the status shows them
        self._next_tick = self._next_store = -math.inf
        self._faults = 0  # in a row

    @property
    def status(self) -> Status:
        return self._monitor.status

    def submit(self, command: Command, reply: Reply | None = None) -> None:
        """Returns at once. `reply` is always called, once the status shows what was done."""
        self.link.stopping |= command.name == "stop"
        self._queue.submit(command, reply)

    def abort(self) -> None:
        """Stop with no last ramp."""
        self._aborted = True
        self.submit(Command("stop"))

    def overdue(self) -> bool:
        """Whether the exchange in progress should be ended with `link.interrupt`."""

        def safety_waits() -> bool:
            waiting = self._queue.peek()
            self.link.stopping |= "stop" in waiting
            return "safe" in waiting or bool(self._guard.trip)

        return self.link.overdue(safety_waits)

    def run(self, only_verify: bool = False) -> Status:
        """Until the run finishes, is stopped, or meets a fault. Returns the final status."""
        if only_verify:
            self._only_verify = True
            self.submit(Command("verify"))
        try:
            self._attempt(self._open)
            while not self._ended():
                if not self._attempt(self._step):
                    self._attempt(self._serve)  # the next exchange may take long
            for action in (self._steering.interrupt, self._serve, self._close):
                self._attempt(action)
        finally:
            self._queue.close()
        return self.status

    def _open(self) -> None:
        if self.machine.mode.diverged:
            log.error("it has diverged with these settings. Change them, or run `reszo resume`.")
            self._leave_after_fault()
        self._supervise()

    def _step(self) -> None:
        self._steering.step()
        self._supervise()

    def _ended(self) -> bool:
        if not self.machine.mode.ending:
            return False
        given_up = self._aborted or self._plant_finished or self._faults > LAST_FAULTS
        return given_up or self._steering.done

    def _close(self) -> None:
        try:
            self.record.checkpoint()
        finally:
            self._monitor.close()

    def _ramping(self) -> bool:
        """A plant that has ended by itself needs no last ramp."""
        ended = self._plant_finished and not self.machine.mode.fault
        return not ended and self._steering.ramping

    def _supervise(self) -> None:
        machine, steering = self.machine, self._steering
        if self._guard.trip:
            self._trip()
        if not machine.mode.fault:
            self._check_health()
        self._serve()
        if not machine.mode.ending and not steering.sampler:
            if self._only_verify and not machine.mode.verifying:
                machine.happen("stop", "the verification has ended")
            elif not machine.mode.cause and (reason := self._conditions.reason()):
                machine.happen("finish", reason)
            else:
                # A checkpoint of many inputs takes seconds, so a ramp to safety goes first.
                if not self._guard.bound_for_safety or self.link.misses or not self.status.ramping:
                    self.record.tidy()
                return
            self.link.stopping = True
            self._serve()

    def _trip(self) -> None:
        machine, guard = self.machine, self._guard
        self._steering.interrupt()
        if not machine.mode.tripped:
            advice = ON_THE_WAY_BACK if machine.state is State.RETURNING else ""
            machine.happen("trip", guard.trip + advice)
            self._handlers.latched_at = self._queue.now()
        guard.trip = ""

    def _check_health(self) -> None:
        """Raises Fault."""
        guard, link, loop = self._guard, self.link, self.link.loop
        if not (guard.unusable or guard.blind or link.misses):
            self._faults = 0
            return
        seeking = self.machine.state in SEEKING
        count = max(guard.blind, guard.unusable * seeking)
        if count >= loop.max_unusable and not self._steering.sampler:
            assert guard.latest
            raise Fault(f"{count} unusable readings in a row; the last: {guard.latest.error}")
        if (seeking or guard.has_trips) and link.silence >= (loop.max_silence or math.inf):
            raise Fault(f"no answer for {link.silence:.3g} s (max_silence): {link.problem}")

    def _serve(self) -> None:
        """Obey commands and refresh the status. It costs next to nothing between ticks."""
        changed, now = self.machine.commit(), self.link.real_time()
        if not (changed or self._queue or self._answers or now >= self._next_tick):
            return
        self._obey_all()
        self._queue.poll()
        self._obey_all()
        due = now >= self._next_store
        self._next_tick = now + TICK
        if due:
            self._next_store = now + STORE
            self.record.check_files()
        self._monitor.publish(store=due or changed or bool(self._answers))
        while self._answers:
            request, answer = self._answers.pop(0)
            if request.reply:
                request.reply(answer)

    def _obey_all(self) -> None:
        while request := self._queue.take():
            self._answers.append((request, FAILED))
            answer = self._handlers.obey(request, self.status.stall_after)
            self._answers[-1] = request, answer
            self.record.command(request.command, answer)
            self.machine.commit()

    def _attempt(self, action: Callable[[], None]) -> bool:
        """Whatever goes wrong is recorded, and turned into the next state. False if it failed."""
        try:
            try:
                action()
            except PlantFinished as end:
                self._plant_finished = True
                self.machine.happen("finish", printable(end, 300) or "the plant has finished")
        except Exception as error:
            self._fail(error)
            return False
        return True

    def _fail(self, error: Exception) -> None:
        machine, record, reason = self.machine, self.record, str(error)
        diverged = isinstance(error, DivergenceError)
        self._faults += 1
        with suppress(Exception):  # the seeker may be what has failed
            self._steering.interrupt()
        if suspect := not isinstance(error, Fault | JournalError):
            record.start_over(diverged)
        if suspect and not diverged:
            reason = f"internal error: {type(error).__name__}: {error}"
        if reason.startswith("internal error") and self._faults == 1:
            log.error("please report this", exc_info=error)
        elif machine.mode.fault:
            log.error("%s", printable(reason, 500))
        if self._guard.trip:
            with suppress(Exception):
                self._trip()
        machine.happen("diverge" if diverged else "fault", printable(reason, 500))
        self._handlers.latched_at = self._queue.now()
        self._leave_after_fault(printable(reason, 500))
        for store in (machine.commit, record.checkpoint if suspect else machine.commit):
            with suppress(JournalError):  # from then on, it writes beside the journal
                store()
        record.leave_note()
        self._next_tick = self._next_store = -math.inf

    def _leave_after_fault(self, reason: str = "") -> None:
        """A simulator that waits on us is answered to its end, unless that keeps failing too."""
        if not self.link.adapter.must_answer or self._faults >= LAST_FAULTS:
            self.link.stopping = True
            self.machine.happen("give up", reason or self.machine.cause.reason)
