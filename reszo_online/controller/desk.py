"""The controller's state, the commands that change it, and the status that shows it."""

import logging
import math
import time
from collections import deque
from collections.abc import Callable
from dataclasses import replace

from reszo_online.config import Config
from reszo_online.controller.course import Course
from reszo_online.controller.link import Link
from reszo_online.controller.states import AT_FAULT, COMMANDS, LATCHED, TRANSITIONS, State
from reszo_online.status import Status

log = logging.getLogger(__name__)

TICK = 0.1  # real seconds between looks at the journal's commands, and between statuses
STORE = 1.0  # and between statuses stored in the journal
STALL_MARGIN = 10.0  # beyond the longest that one exchange may take

ADVICE = dict.fromkeys(LATCHED, " It stays so until `reszo resume`.")


class Desk:
    """Only `command`, `abort` and `status` may be used from other threads and signal handlers."""

    def __init__(self, config: Config, course: Course, link: Link) -> None:
        self._config, self._course, self._link = config, course, link
        self._requests: deque[tuple[float, str]] = deque()
        self._next_tick = self._next_store = self._changed_at = 0.0
        self.watchers: list[Callable[[Status], None]] = []
        self.state = State.RUNNING if course.progress.dithering else State.RETURNING
        self.reason = ""
        if latch := course.latch:
            self.state, self.reason = State(latch["state"]), latch["reason"]
        self.ending: tuple[State, str] | None = None  # set once the loop is to end
        self.gone = False  # set once nothing more is to be sent
        self.turn = 0  # counts changes of the three above
        self.lateness: float | None = None
        self.ramping = self.state is not State.RUNNING
        self.status = self._look()

    def command(self, name: str) -> None:
        """Ask for `pause`, `resume`, `safe` or `stop`. It returns at once."""
        if name not in COMMANDS:
            raise ValueError(f"unknown command {name!r}; choose from {', '.join(COMMANDS)}")
        self._link.impatient |= name == "stop"
        self._requests.append((time.time(), name))

    def abort(self) -> None:
        """Stop with no last ramp."""
        self.command("stop")
        self.gone = True

    def open(self) -> None:
        """Take up what an earlier process left. A `stop` that it never saw is not meant for us."""
        journal = self._course.journal
        for number, when, name in journal.commands():
            if name in ("stop", "resume") and when < self._course.since:
                journal.answer(number, "the controller that it was sent to has ended")
        if self.state is State.FAULTED:
            log.error("it has diverged with these settings. Change them, or run `reszo resume`.")
            self.fault(self.reason, latch=True, hold=self._link.adapter.must_answer)
        elif self._course.latch:
            self._announce()
            journal.event(self.state, self.reason)
        self.serve()

    def serve(self) -> None:
        """Obey commands and refresh the status. It costs next to nothing between ticks."""
        while self._requests:
            self._obey(*self._requests.popleft())
        if time.monotonic() >= self._next_tick:
            journal = self._course.journal
            for number, when, name in journal.commands():
                with journal.transaction():
                    journal.answer(number, self._obey(when, name))
            self._publish(store=time.monotonic() >= self._next_store)

    def happen(self, event: str, reason: str) -> bool:
        """Follow the table of transitions. False if the event means nothing in this state."""
        state = TRANSITIONS[self.state].get(event)
        if state is None:
            return False
        self.state, self.reason, self._changed_at = state, reason, time.time()
        self.ramping = state is not State.RUNNING
        self.turn += 1
        course = self._course
        self._announce()
        if state in LATCHED or event == "resume":
            course.latch = None if event == "resume" else {"state": state, "reason": reason}
        with course.journal.transaction():
            course.journal.set_fact("latch", course.latch)
            course.journal.event(state, reason)
            self._publish(store=True)
        return True

    def fault(self, reason: str, latch: bool, hold: bool) -> None:
        if not hold:
            self.end(State.FAULTED, reason)
        if latch:
            self._course.latch = {"state": State.FAULTED, "reason": reason}
        if not self.happen("fault", reason):
            log.error("%s", reason)
        self._course.leave_note(reason)

    def end(self, state: State, reason: str) -> None:
        if not self.ending:
            self.ending = state, reason
            self.turn += 1

    def leave(self) -> None:
        assert self.ending
        self.happen("leave", self.ending[1])
        if self.gone and self.ending[0] is State.FINISHED:  # the plant ended, and needs no ramp
            self.ramping = False

    def close(self) -> None:
        assert self.ending
        if self.state not in AT_FAULT:
            self.state, self.reason = self.ending
        course = self._course
        self.status = replace(self._look(), live=False)
        course.leave_note(self.reason)
        with course.journal.transaction():
            course.journal.event(self.ending[0], self.ending[1])
            course.journal.set_fact("status", self.status.as_dict())

    def _obey(self, when: float, name: str) -> str:
        """Returns why not, or nothing."""
        self._course.journal.event("command", name)
        if name == "stop":
            self._link.impatient = True
            self.end(State.STOPPED, "on request")
            self.turn += self.gone
            return ""
        if name == "resume" and self.state in AT_FAULT and when < self._changed_at < time.time():
            return f"it has {self.state} since: {self.reason}"
        if (self.ending and name != "safe") or (name == "resume" and self._course.journal.failed):
            return "it is stopping"
        already = {
            "pause": (State.PAUSED,),
            "resume": (State.RUNNING, State.RETURNING),
            "safe": (State.SAFE, *AT_FAULT),
        }
        if name not in already:
            return "this release does not know that command"
        if self.happen(name, "on request") or self.state in already[name]:
            return ""
        return f"it is {self.state}, and only `reszo resume` takes it off its safe values"

    def _announce(self) -> None:
        level = logging.ERROR if self.state in AT_FAULT else logging.INFO
        text = f"{self.state}: {self.reason.rstrip('.')}." if self.reason else self.state
        fields = {"fields": {"state": self.state, "reason": self.reason}}
        log.log(level, "%s%s", text, ADVICE.get(self.state, ""), extra=fields)

    def _publish(self, store: bool) -> None:
        self._next_tick = time.monotonic() + TICK
        self.status = self._look()
        for watcher in tuple(self.watchers):
            try:
                watcher(self.status)
            except Exception:  # the plant matters more than any display of it
                self.watchers.remove(watcher)
                log.exception("a display of the status failed, and is left out from now on")
        if store:
            self._next_store = time.monotonic() + STORE
            self._course.journal.set_fact("status", self.status.as_dict())

    def _look(self) -> Status:
        config, course, link = self._config, self._course, self._link
        progress, learnt, latest = course.progress, course.seeker.diagnostics, link.latest
        return Status(
            state=self.state,
            reason=self.reason,
            ramping=self.ramping,
            time=time.time(),
            stall_after=STALL_MARGIN + 2 * max(config.loop.timeout, link.slowest),
            cycles=progress.cycles,
            target_cycles=config.loop.cycles,
            skipped=progress.skipped,
            lost=progress.lost,
            overruns=progress.overruns,
            start_cost=progress.start_cost,
            cost=latest.cost if latest and not progress.dithering else progress.cost,
            inputs=tuple(table.name for table in config.inputs),
            setpoint=tuple(progress.setpoint.tolist()),
            estimate=tuple(map(_finite, course.seeker.estimate.tolist())),
            dither=tuple(map(_finite, learnt.dither.tolist())),
            outputs=latest.outputs if latest else {},
            noise=None if learnt.noise is None else _finite(learnt.noise),
            phase=learnt.phase,
            link_problem=link.problem,
            round_trip=link.round_trip,
            lateness=self.lateness,
        )


def _finite(value: float) -> float:
    """JSON has no infinity. Only a run that is about to end as diverged has any."""
    return float(value) if math.isfinite(value) else 0.0
