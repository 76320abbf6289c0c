"""The one path to the plant. Every exchange, in every state, goes through the guard."""

import numpy as np
from numpy.typing import NDArray

from reszo_online.arguments import Vector
from reszo_online.controller.guard import Guard
from reszo_online.controller.link import Fault, Link, Request, Result
from reszo_online.controller.record import RunRecord
from reszo_online.controller.state_machine import StateMachine
from reszo_online.controller.watchdog import Watchdog
from reszo_online.journal import Outcome, Row
from reszo_online.status import State

IDLE = 0.2  # seconds after which someone may have moved the plant
FIRST_GAP, LONGEST_GAP, GAP_SHARE = 1.0, 60.0, 0.02  # between the stored readings of a hold
NAMED = 3  # inputs in a notice


class Exchanger:
    def __init__(
        self, link: Link, guard: Guard, record: RunRecord, machine: StateMachine, watchdog: Watchdog
    ) -> None:
        self._link, self._guard, self._record = link, guard, record
        self._machine, self.watchdog = machine, watchdog
        self.readable = bool(link.readable.any())
        self.unlocated = self.readable  # it must be asked where it is before anything is sent
        self.ever_located = False
        self.reset_unchecked = False  # its watchdog has acted since it last said where it is
        self.refusals = 0  # errors in a row that do not say whether the setpoint took effect
        self._bad_readbacks = 0  # in a row
        self._told_at = link.real_time()  # of the last exchange
        self._came_from = record.position.at  # a slow actuator may be anywhere on its way from here
        self._held_up = False
        # A setpoint, with the seq and the time of its first sending.
        self._unanswered: tuple[Vector, int, float] | None = None
        self._hold_began: float | None = None
        self._hold_row_due = 0.0

    def send(self, request: Request, seq: int, setpoint: Vector) -> Result:
        link, watchdog = self._link, self.watchdog
        if request is not Request.LOCATE and self._out_of_date():
            return Result(False, False, error="it was held up, and not sent", preempted=True)
        sent = link.real_time()
        result = link.exchange(request, seq, setpoint, self._guard.bound_for_safety, watchdog.limit)
        self._guard.inspect(result)
        if request is not Request.LOCATE:
            if result.answered:
                self._unanswered = None
            elif late := self._late_confirmation(seq, setpoint, sent):
                first_sent, result.applied = late
                result.delivered = True if result.applied is None else None
                watchdog.fed_late(first_sent)
            elif result.delivered is None or np.any(result.delivered):
                watchdog.maybe_fed(sent)
            known = result.delivered is True or result.applied is not None
            if result.answered:
                watchdog.fed(sent)
                self.refusals = 0 if known else self.refusals + (result.delivered is None)
            self.unlocated = self.readable and not (known and result.answered)
        if self.readable:
            self._told_at = link.real_time()
        return result

    def _out_of_date(self) -> bool:
        """Whether a slow journal or method has held a setpoint up until the plant may have moved.

        The plant is asked again only once, or a disk that is always slow would stop every move.
        """
        self._held_up = self.left_alone and not self._held_up
        return self._held_up or self.watchdog.lapsed

    def conclude(self, row: Row, result: Result, success: Outcome) -> Row:
        """Journal what came of a setpoint, under `success` if all went well."""
        record, position = self._record, self._record.position
        status, before = self._outcome(result, success), (position.least, position.most)
        self._came_from, self._hold_began = position.at, None
        round_trip = self._link.round_trip if result.answered else None
        row = record.conclude(row, status, result, round_trip)
        if result.applied is None:
            self.unlocated |= self.readable and success is Outcome.RAMP
        elif position.at is not position.setpoint:
            moved = self._beyond(position.at, *before, row.setpoint)
            self._tell_of_move(moved, position.at, row.setpoint)
        return row

    def repeat(self, state: State, setpoint: Vector) -> None:
        """Send what moves nothing, to watch for trips and to show the plant that we are here."""
        record, position = self._record, self._record.position
        row = record.unopened(state, setpoint)
        result = self.send(Request.READ, row.seq, setpoint)
        now, after = self._link.real_time(), position.copy()
        after.update(setpoint, result.delivered, result.applied)
        began = now if self._hold_began is None else self._hold_began
        if (
            self._outcome(result, Outcome.HOLD) is Outcome.TRIPPED
            or self._is_news(after.at, after.confirmed)
            or not np.array_equal(after.setpoint, position.setpoint)
            or (state is not State.RUNNING and (began == now or now >= self._hold_row_due))
        ):
            self.conclude(row, result, Outcome.HOLD)
            self._hold_row_due = now + min(max(GAP_SHARE * (now - began), FIRST_GAP), LONGEST_GAP)
        else:
            record.defer(row, Outcome.HOLD, result, self._link.round_trip)
        self._hold_began = began

    @property
    def left_alone(self) -> bool:
        """Whether the plant can be asked, and there has been time for someone to move it."""
        return self.readable and self._link.real_time() - self._told_at >= IDLE

    def locate(self) -> Result:
        """Ask the plant where it is. Raises Fault if it keeps answering with an error."""
        record = self._record
        row = record.unopened(self._machine.state, record.position.setpoint)
        result = self.send(Request.LOCATE, row.seq, row.setpoint)
        applied = result.applied
        self.unlocated = applied is None or bool(np.isnan(applied[self._link.readable]).any())
        if applied is not None:
            self.ever_located = True
            self.reset_unchecked &= self.unlocated
            self._take_readback(row, Result(True, None, applied=applied))
        self._bad_readbacks = self._bad_readbacks + result.answered if self.unlocated else 0
        if self._bad_readbacks >= record.config.loop.max_unusable and not self._machine.mode.fault:
            problem = result.error or "its answer lacks a number for an input"
            raise Fault(f"the plant does not say where it is: {problem}")
        return result

    def check_unmoved(self, setpoint: Vector) -> Result | None:
        """Ask in the middle of a measurement. A result ends that, and `locate` comes next."""
        position = self._record.position
        result = self.send(Request.LOCATE, self._record.spare_seq(), setpoint)
        self.unlocated = True
        if result.applied is None or np.isnan(result.applied[self._link.readable]).any():
            result.error = result.error or "the plant does not say where it is"
            return result
        seen = position.corrected(result.applied)
        if self._beyond(seen, position.least, position.most, self._came_from, setpoint).any():
            return Result(False, None, error="the plant has been moved", preempted=True)
        self.unlocated = False
        return None

    def presume_safe(self, asking: bool = True) -> None:
        """The plant's watchdog has acted. With `asking`, readable inputs are asked instead."""
        record = self._record
        place = np.where(self._link.readable & asking, np.nan, record.recipe.safe)
        self.unlocated = self.reset_unchecked = self.readable and asking
        self._unanswered = None  # a late reply to an earlier setpoint no longer says where it is
        position = record.position
        if ((position.least < place) | (position.most > place)).any():
            row = record.unopened(
                self._machine.state, np.where(np.isnan(place), position.at, place)
            )
            record.conclude(row, Outcome.WATCHDOG, Result(False, None, applied=place))
            record.notice(
                f"the plant has had no setpoint for about {record.config.loop.watchdog:g} s "
                "([loop] watchdog), so it is taken to be at its safe values"
            )

    def _late_confirmation(
        self, seq: int, setpoint: Vector, sent: float
    ) -> tuple[float, Vector | None] | None:
        """When this setpoint was first sent, and `applied`, if a late reply shows it taken."""
        if not (self._unanswered and np.array_equal(self._unanswered[0], setpoint)):
            self._unanswered = setpoint, seq, sent
        _, first, first_sent = self._unanswered
        for late, told in reversed(self._link.late):
            applied = None if told is None else np.array(told, dtype=float)
            if first <= late <= seq and (
                applied is None or not self._beyond(applied, setpoint).any()
            ):
                return first_sent, applied
        return None

    def _outcome(self, result: Result, success: Outcome) -> Outcome:
        guard = self._guard
        if guard.trip and not self._machine.mode.tripped:
            result.error = guard.trip
            return Outcome.TRIPPED
        if success in (Outcome.HOLD, Outcome.INTERRUPTED):
            return success
        if not result.answered:
            return Outcome.INTERRUPTED if result.preempted else Outcome.LOST
        if success is Outcome.RAMP and result.delivered is True:
            return success
        if guard.waiting_for:
            return Outcome.GATED
        return Outcome.UNUSABLE if result.error else success

    def _take_readback(self, row: Row, result: Result) -> None:
        assert result.applied is not None
        record, position = self._record, self._record.position
        after = position.copy()
        after.read_back(result.applied)
        seen = after.at
        moved = self._beyond(seen, position.least, position.most, self._came_from, row.setpoint)
        if moved.any():
            expected, row = position.at, row._replace(setpoint=np.where(moved, seen, row.setpoint))
            record.conclude(row, Outcome.MOVED, result, estimate=self._adopted(moved, seen))
            self._tell_of_move(moved, seen, expected)  # last, since its write may fail
        elif self._is_news(seen, after.confirmed) or after.calibrated > position.calibrated:
            record.conclude(row, Outcome.READBACK, result)
        else:
            record.defer(row, Outcome.READBACK, result, None)
        self._came_from = seen

    def _adopted(self, moved: NDArray[np.bool_], seen: Vector) -> Vector | None:
        """The estimate that goes on from where someone put the plant, unless that was a reset."""
        record, recipe = self._record, self._record.recipe
        at_safe = abs(recipe.limits.difference(seen, recipe.safe)) <= recipe.tolerance
        if self._guard.bound_for_safety or at_safe[moved].all():
            return None
        chosen = moved & (abs(seen - recipe.limits.project(seen)) <= recipe.tolerance)
        return record.seeker.limits.project(np.where(chosen, seen, record.estimate))

    def _is_news(self, at: Vector, confirmed: NDArray[np.bool_]) -> bool:
        position = self._record.position
        return bool(self._beyond(at, position.at).any() or (confirmed != position.confirmed).any())

    def _beyond(self, x: Vector, *places: Vector) -> NDArray[np.bool_]:
        """Per input, whether `x` is outside the span of these places by over the tolerance."""
        recipe = self._record.recipe
        gaps = np.array([recipe.limits.difference(x, place) for place in places])
        beyond: NDArray[np.bool_] = np.maximum(gaps.min(0), -gaps.max(0)) > recipe.tolerance
        return beyond

    def _tell_of_move(self, moved: NDArray[np.bool_], seen: Vector, expected: Vector) -> None:
        if moved.any():
            inputs, which = self._record.config.inputs, np.flatnonzero(moved)
            places = [
                f"{inputs[i].name} is at {seen[i]:g} {inputs[i].unit}".strip()
                + f", not {expected[i]:g}"
                for i in which[:NAMED]
            ]
            more = f"; and {which.size - NAMED} more" if which.size > NAMED else ""
            self._record.notice(
                f"the plant has been moved from outside ({'; '.join(places)}{more}). "
                "The controller goes on from there"
            )
