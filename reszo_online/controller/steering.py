"""What to send next: a cycle, a step of a ramp, a repeat, or a question."""

import logging

import numpy as np

from reszo_online.arguments import Vector
from reszo_online.controller.exchange import Exchanger
from reszo_online.controller.finish import StopConditions
from reszo_online.controller.guard import Guard
from reszo_online.controller.link import Link, Request, Result
from reszo_online.controller.pace import SLICE, Pace
from reszo_online.controller.ramp import ANSWERED_TRIES, Ramp
from reszo_online.controller.record import RunRecord
from reszo_online.controller.sampler import Sampler
from reszo_online.controller.state_machine import StateMachine
from reszo_online.controller.verify import Verifier
from reszo_online.journal import Outcome, Row
from reszo_online.position import Position
from reszo_online.status import State

log = logging.getLogger(__name__)

HEARTBEAT = 0.25  # real seconds between repeats of a held setpoint
SEEKING = frozenset({State.RUNNING, State.RETURNING, State.VERIFYING})


class Steering:
    """Each `step` waits for a slice or makes one exchange, and no more."""

    def __init__(
        self,
        machine: StateMachine,
        record: RunRecord,
        guard: Guard,
        link: Link,
        exchanger: Exchanger,
        pace: Pace,
        verifier: Verifier,
        conditions: StopConditions,
    ) -> None:
        self._machine, self._record, self._guard, self._link = machine, record, guard, link
        self._exchanger, self._pace, self._verifier = exchanger, pace, verifier
        self._conditions, self._ramp = conditions, Ramp(record, link, guard)
        self.sampler: Sampler | None = None  # the measurement in progress
        self.done = False  # the last ramp has ended, or has been given up
        self._aim = machine.state, False, False

    @property
    def ramping(self) -> bool:
        """Whether the plant is not known to be where this state holds it."""
        target = self._target(self._machine.state)
        return target is not None and (self._exchanger.watchdog.lapsed or not self._arrived(target))

    @property
    def position(self) -> Position:
        """Where the plant may be, with what a measurement in progress has shown."""
        position = self.sampler.position if self.sampler else self._record.position
        if self._exchanger.unlocated or self._exchanger.watchdog.lapsed:
            position = position.copy()
            position.presume(position.at)
        return position

    def step(self) -> None:
        machine, exchanger, pace = self._machine, self._exchanger, self._pace
        state = machine.state
        if (aim := (state, bool(machine.mode.ending), machine.mode.at_safe)) != self._aim:
            self._take_aim(aim)
        if exchanger.watchdog.acts():
            self.interrupt()
            return exchanger.presume_safe()
        if self.sampler:
            return self._sample(self.sampler)
        target = self._target(state)
        if machine.mode.ending and self._may_leave(target):
            self.done = True
        elif not pace.rested():
            pass
        elif exchanger.unlocated:
            self._locate(target)
        elif target is None:
            self._cycle()
        elif self._arrived(target):
            self._at_target(state, target)
        elif self._ramp.stalled:
            self._short_of_target(state, target)
        else:
            self._step_towards(state, target)
        return None

    def interrupt(self) -> None:
        """Close any open row, with what is known of its setpoint."""
        sampler, self.sampler = self.sampler, None
        if row := self._record.open_row:
            if sampler:
                sampler.conclude(sampler.evidence, Outcome.INTERRUPTED)
            else:
                self._exchanger.conclude(row, Result(False, None), Outcome.INTERRUPTED)

    def _take_aim(self, aim: tuple[State, bool, bool]) -> None:
        self._aim = aim
        if self.sampler and self.sampler.row.state is not aim[0]:
            self.interrupt()
        self._ramp.restart()
        self._exchanger.refusals = 0
        if aim[0] is not State.RUNNING:
            self._pace.rest(0.0)
        if aim[0] not in SEEKING:
            self._pace.hurry()

    def _target(self, state: State) -> Vector | None:
        """Where the plant belongs. None if the method, or nobody, chooses that."""
        if state is State.RUNNING:
            return None
        record, mode = self._record, self._machine.mode
        if self._machine.bound_for_safety:
            safe, stay = record.recipe.safe, record.position.in_force(record.recipe.limits)
            return np.where(np.isnan(safe), stay, safe)
        if state is State.STOPPING and record.config.loop.on_exit == "stay":
            return None
        if state is State.VERIFYING:
            return self._verifier.place
        if mode.place is not None:
            return record.seeker.limits.project(np.array(mode.place))
        return record.seeker.limits.project(record.seeker.estimate)

    def _arrived(self, target: Vector) -> bool:
        return not self._exchanger.unlocated and self._ramp.arrived(target)

    def _may_leave(self, target: Vector | None) -> bool:
        if target is None or self._arrived(target):
            return True
        if self._ramp.stalled:
            trouble = "does not answer" if self._link.misses else "has not confirmed the last ramp"
            log.warning("the plant %s, so it is left wherever it is", trouble)
        return self._ramp.stalled

    def _at_target(self, state: State, target: Vector) -> None:
        self._ramp.restart()
        if state is State.RETURNING:
            self._guard.cost_armed = True
            if self._ramp.on_evidence:
                self._cycle()
            else:
                self._step_towards(state, target)  # in place, until the trip sensors are in sight
        elif state is not State.VERIFYING:
            self._hold(state)
        elif self._may_move():
            self._pace.take_slot(self._link.loop.period or 0.0, strict=False)
            self._measure(self._record.open(state, self._record.position.setpoint))

    def _short_of_target(self, state: State, target: Vector) -> None:
        """The plant does not follow. It is tried again and again, but with few rows."""
        following = self._ramp.on_evidence and not self._link.misses
        if state is State.VERIFYING and following:
            self._verifier.abandon("the plant did not follow its setpoints")
        elif state is State.RETURNING and following:
            self._cycle()  # from as near as it gets
        elif np.array_equal(self._next_step(target), self._record.position.setpoint):
            self._hold(state)
            self._ramp.note(target)
        else:
            self._step_towards(state, target)

    def _may_move(self) -> bool:
        """Wait for the next slot. Meanwhile feed the plant's watchdog, and then ask where it is."""
        exchanger, record = self._exchanger, self._record
        if not self._pace.slot_open():
            if exchanger.watchdog.due and not self._asked_first():
                exchanger.repeat(self._machine.state, self._ramp.standstill())
                self._back_off()
            self._note_silence()
            return False
        if self._guard.trip or self._asked_first():  # a late reply can trip during the wait
            return False
        return not record.catch_up()

    def _asked_first(self) -> bool:
        if not self._exchanger.left_alone:
            return False
        self._locate(self._target(self._machine.state))
        return True

    def _note_silence(self) -> None:
        """A simulator that has gone lets no time pass, so no slot would ever come."""
        link = self._link
        if link.misses and link.adapter.must_answer and self._machine.mode.ending:
            self._ramp.note(self._record.position.at)

    def _cycle(self) -> None:
        if self._may_move():
            lateness = self._pace.take_slot(self._link.loop.period or 0.0, strict=True)
            self._measure(self._record.open_cycle(lateness))

    def _measure(self, row: Row) -> None:
        loop, exchanger = self._link.loop, self._exchanger
        if loop.settle or loop.average > 1 or loop.average_time:
            self.sampler = Sampler(row, exchanger, self._link, self._guard, self._record)
            self._sample(self.sampler)
        else:
            result = exchanger.send(Request.READ, row.seq, row.setpoint)
            self._measured(exchanger.conclude(row, result, _success(row)), result)

    def _sample(self, sampler: Sampler) -> None:
        settled = self._pace.reached(sampler.due)
        wanted = (settled or self._exchanger.watchdog.due) and not self._guard.trip
        if wanted and (result := sampler.step(settled)):
            self.sampler = None
            self._measured(sampler.conclude(result, _success(sampler.row)), result)

    def _measured(self, row: Row, result: Result) -> None:
        if row.state is State.RUNNING:
            self._conditions.note(row)
        else:
            self._verifier.add(row)
        if not result.answered:
            self._back_off()

    def _next_step(self, target: Vector) -> Vector:
        return self._ramp.next_step(target, self._exchanger.refusals)

    def _step_towards(self, state: State, target: Vector) -> None:
        """One undithered step, as slow as a cycle, so that `max_step` stays a rate."""
        if not self._may_move():
            return
        guard, loop, exchanger = self._guard, self._link.loop, self._exchanger
        self._pace.take_slot(max(loop.period or 0.0, loop.settle + loop.average_time), strict=False)
        # With no reading, a step to safety gets through even if the meter is dead.
        watched = state in SEEKING or (guard.has_trips and not guard.bound_for_safety)
        row = self._record.open(state, self._next_step(target))
        result = exchanger.send(Request.READ if watched else Request.APPLY, row.seq, row.setpoint)
        exchanger.conclude(row, result, Outcome.RAMP)
        if self._ramp.note(target):
            return
        self._back_off(HEARTBEAT if self._ramp.tries >= ANSWERED_TRIES else 0.0)
        if result.delivered is not True and result.applied is None and state not in SEEKING:
            self._pace.hurry()  # a step that is sent again moves the plant no further

    def _hold(self, state: State) -> None:
        if not self._asked_first():
            self._exchanger.repeat(state, self._record.position.setpoint)
            self._back_off(0.0 if self._link.adapter.must_answer else HEARTBEAT)

    def _locate(self, target: Vector | None) -> None:
        exchanger = self._exchanger
        result = exchanger.locate()
        if not exchanger.unlocated:
            return
        if target is not None and self._guard.bound_for_safety:
            # A silent plant may have been moved, and a step could then be a jump away from safety.
            heard = result.answered or result.applied is not None or not exchanger.ever_located
            if heard or np.array_equal(self._next_step(target), target):
                if exchanger.reset_unchecked:
                    exchanger.presume_safe(asking=False)
                exchanger.unlocated = False
                return
        if target is not None:
            self._ramp.note(target)
        self._back_off(SLICE if result.answered else 0.0)

    def _back_off(self, least: float = 0.0) -> None:
        backoff = self._link.backoff
        if self._machine.state not in SEEKING:
            backoff = min(backoff, HEARTBEAT)
        self._pace.rest(min(max(backoff, least), self._exchanger.watchdog.interval))


def _success(row: Row) -> Outcome:
    return Outcome.OK if row.state is State.RUNNING else Outcome.VERIFY
