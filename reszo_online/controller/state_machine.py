"""The state that the mode gives, stored before it is reported."""

import logging

from reszo_online.controller.guard import Guard
from reszo_online.controller.mode import Cause, Event, Mode, transition
from reszo_online.controller.record import RunRecord
from reszo_online.status import AT_FAULT, State

log = logging.getLogger(__name__)

_RUNNING, _RETURNING = Cause(State.RUNNING, ""), Cause(State.RETURNING, "")
_LATCHED = frozenset({State.PAUSED, State.SAFE, State.TRIPPED})


class StateMachine:
    def __init__(self, mode: Mode, record: RunRecord, guard: Guard) -> None:
        self.mode, self._record, self._guard = mode, record, guard
        self._stored = mode
        self._reported = None if mode.cause else self.cause

    @property
    def cause(self) -> Cause:
        """The public state, and why."""
        gate = self._guard.waiting_for
        if cause := self.mode.cause:
            if gate and cause.state is State.VERIFYING:
                return Cause(cause.state, f"it is waiting, because {gate}")
            return cause
        if gate:
            return Cause(State.WAITING, gate)
        return _RUNNING if self._record.progress.dithering else _RETURNING

    @property
    def state(self) -> State:
        return self.cause.state

    @property
    def bound_for_safety(self) -> bool:
        mode = self.mode
        return mode.at_safe or bool(mode.ending and self._record.config.loop.on_exit == "safe")

    def happen(self, event: Event, reason: str, place: tuple[float, ...] | None = None) -> None:
        """Change the mode. Raises Refused. It writes nothing, and so cannot otherwise fail."""
        self.mode = transition(self.mode, event, reason, place)
        self._guard.bound_for_safety = self.bound_for_safety

    def commit(self) -> bool:
        """Store and log any change. True if there was one."""
        cause, mode, journal = self.cause, self.mode, self._record.journal
        if mode is self._stored and cause == self._reported:
            return False
        latch, news = mode.latch, cause != self._reported
        # What trips a plant may cut the power too, and the latch must outlast that.
        with journal.transaction(durable=latch != self._stored.latch):
            journal.set_fact("latch", latch)
            if news:
                journal.event(*cause)
        self._record.leave_note(latch=latch, fault=mode.fault and mode.fault.reason[:300])
        self._stored, self._reported = mode, cause
        if news:
            _announce(cause)
        return True


def _announce(cause: Cause) -> None:
    state, reason = cause
    text = f"{state}: {reason.rstrip('.')}." if reason else state
    advice = " It stays so until `reszo resume`." if state in _LATCHED else ""
    level = logging.ERROR if state in AT_FAULT else logging.INFO
    log.log(level, "%s%s", text, advice, extra={"fields": cause._asdict()})
