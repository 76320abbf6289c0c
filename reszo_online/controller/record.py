"""The run's record: the seeker, the journal and the progress, kept in step with each other."""

import logging
import time
from contextlib import suppress
from typing import Any

import numpy as np

from reszo_online import managed
from reszo_online.arguments import Vector
from reszo_online.command import Answer, Command
from reszo_online.config import Config
from reszo_online.config.build import Recipe
from reszo_online.controller.link import Result
from reszo_online.controller.progress import whereabouts_of
from reszo_online.controller.recovery import Recovered, next_cycle, teach
from reszo_online.errors import DivergenceError
from reszo_online.journal import JournalError, Outcome, Row
from reszo_online.journal.lock import Lock
from reszo_online.journal.schema import ARRIVED
from reszo_online.journal.writer import Journal
from reszo_online.position import Position
from reszo_online.status import State
from reszo_online.text import printable
from reszo_online.throttle import Throttle

log = logging.getLogger(__name__)

# A restart replays the rows since the last checkpoint. One is taken after this many rows ...
CHECKPOINT_ROWS = 2000
# ... or this much processor time, unless taking it would then cost more than the given share.
CHECKPOINT_SECONDS, CHECKPOINT_SHARE = 1.0, 0.03
ESTIMATE_ROWS, ESTIMATE_SECONDS = 16, 0.1  # the longest gap between recorded estimates


class RunRecord:
    def __init__(
        self, config: Config, recipe: Recipe, found: Recovered, journal: Journal, lock: Lock
    ) -> None:
        self.config, self.recipe = config, recipe
        self.seeker, self.progress, self.frozen = found.seeker, found.progress, found.frozen
        self.journal, self._lock = journal, lock
        self.since = lock.since  # Unix time from which commands are meant for this process
        self.revision = 0  # counts reloads
        self.open_row: Row | None = None  # the setpoint that has no outcome yet
        self._deferred: tuple[Row, Outcome, Result, float | None] | None = None
        self._note: dict[str, Any] = {"latch": found.latch}
        self._rows, self._estimate_due = found.replayed, 0.0
        self._checkpoint_due = time.process_time() + CHECKPOINT_SECONDS
        self._checkpoint_wanted = False
        self._notices, self._log_warnings = Throttle(), Throttle()
        outputs = [*found.outputs, *(table.name for table in config.outputs)]
        with journal.transaction(durable=bool(found.latch)):
            journal.take_over()
            journal.set_fact("settings", config.settings())
            journal.set_fact("outputs", list(dict.fromkeys(outputs)))
            journal.set_fact("latch", found.latch)
            journal.event("start", found.story)
            if found.seq:
                journal.spare_seq(above=found.seq)
            if not found.exact:
                self.checkpoint()
        lock.write_note({}, room=4096 + sum(130 + 12 * len(name) for name in recipe.names))

    @property
    def position(self) -> Position:
        return self.progress.position

    @property
    def estimate(self) -> Vector:
        estimate = self.seeker.estimate
        if not np.isfinite(estimate).all():
            raise DivergenceError("the run diverged: its estimate is no longer finite.")
        return estimate

    def open_cycle(self, lateness: float | None) -> Row:
        return self.open(State.RUNNING, next_cycle(self.seeker, self.progress), lateness)

    def open(self, state: State, setpoint: Vector, lateness: float | None = None) -> Row:
        """Journal a setpoint before it is sent."""
        journal = self.journal
        row = Row(
            journal.next_seq(),
            journal.clock(),
            state,
            setpoint,
            Outcome.SENT,
            self.progress.cycles,
            lateness=lateness,
        )
        journal.sending(row)
        self.open_row = row
        if journal.failed:
            self.leave_note()
        return row

    def unopened(self, state: State, setpoint: Vector) -> Row:
        """For an exchange that moves nothing, and so need not be journalled beforehand."""
        seq, cycles = self.spare_seq(), self.progress.cycles
        return Row(seq, self.journal.clock(), state, setpoint, Outcome.SENT, cycles)

    def spare_seq(self) -> int:
        seq = self.journal.spare_seq()
        self.leave_note()
        return seq

    def conclude(
        self,
        row: Row,
        status: Outcome,
        result: Result,
        round_trip: float | None = None,
        estimate: Vector | None = None,
    ) -> Row:
        """Learn from what came of a row, and journal it."""
        self.open_row = self._deferred = None
        cost, own_cost, delivered = result.cost, None, None
        if self.recipe.has_targets and cost is not None:
            own_cost, cost = cost, self.total_cost(result)
        if result.delivered is not (status in ARRIVED or None):
            shown = np.nan if result.delivered is None else result.delivered
            delivered = np.broadcast_to(np.asarray(shown, dtype=float), row.setpoint.shape)
        row = Row(
            *row[:4],
            status,
            row.cycle + (status is Outcome.OK),
            cost,
            result.outputs,
            result.applied,
            estimate,
            round_trip,
            row.lateness,
            result.error or None,
            delivered,
            own_cost,
        )
        self.progress.count(row)
        self._rows += 1
        try:
            teach(self.seeker, row)
            if estimate is None and status is not Outcome.MOVED and self._estimate_is_due():
                self.progress.estimate = self.estimate
                row = row._replace(estimate=self.progress.estimate)
        finally:
            self.journal.outcome(row)
        return row

    def defer(self, row: Row, status: Outcome, result: Result, round_trip: float | None) -> None:
        """For an exchange with little news. It gets a row only if it is the last before a move."""
        position, applied = self.position, result.applied
        same = applied is None or np.array_equal(applied, position.at, equal_nan=True)
        self._deferred = None if same else (row, status, result, round_trip)

    def catch_up(self) -> bool:
        """Before a move: take in all that is known of the position. True if there was more."""
        if deferred := self._deferred:
            self.conclude(*deferred)
        return deferred is not None

    def total_cost(self, result: Result) -> float | None:
        if result.cost is None:
            return None
        cost = self.seeker.total_cost(result.cost, result.outputs)
        return cost if np.isfinite(cost) else None

    def notice(self, text: str, always: bool = False) -> None:
        """Tell the operator, in the log and the journal. Notices that recur are thinned."""
        if (Throttle() if always else self._notices).warn(log, text):
            self.journal.event("notice", text)

    def command(self, command: Command, answer: Answer) -> None:
        name = printable(command.name, 40)
        self.journal.event("command", name)
        if answer.text:
            text = f"{name}{'' if answer.obeyed else ' was refused'}: {answer.text}"
            log.info("%s", text)
            self.journal.event("answer", text)

    def tidy(self) -> None:
        """Between two setpoints: take a checkpoint if one is due."""
        if self._checkpoint_wanted:
            self.checkpoint()

    def check_files(self) -> None:
        """Raises JournalError if the journal has gone."""
        with suppress(JournalError):  # nothing may stand between the plant and its safe values
            self._lock.renew()
        self.journal.check_files()
        if size := self.journal.log_held_by_reader():
            self._log_warnings.warn(
                log,
                f"another program keeps a read of the journal open, so its -wal file has grown to "
                f"{size:.0f} MB and will go on growing. Close that program.",
            )

    def checkpoint(self) -> None:
        began, journal, progress = time.perf_counter(), self.journal, self.progress
        self._rows, self._checkpoint_wanted = 0, False
        progress.estimate = self.estimate
        keep, arguments = self.config.state.keep_cycles, self.recipe.fingerprint(self.frozen)
        with journal.transaction():
            journal.checkpoint(progress.to_json(), managed.NUMERICS, arguments, self.seeker.dump())
            journal.set_fact("frozen", self.frozen)
            if keep and progress.cycles > keep:
                journal.prune(progress.cycles - keep)
        pause = max(CHECKPOINT_SECONDS, (time.perf_counter() - began) / CHECKPOINT_SHARE)
        self._checkpoint_due = time.process_time() + pause

    def reconfigure(self, config: Config, recipe: Recipe, frozen: dict[str, float]) -> None:
        """Take new settings between two rows. Raises ConfigError with nothing changed."""
        before = self.estimate
        recipe.configure(self.seeker, frozen)
        self.config, self.recipe, self.frozen = config, recipe, frozen
        if not np.array_equal(before, self.estimate):
            self.progress.dithering = False
        with self.journal.transaction(durable=True):
            self.journal.set_fact("settings", config.settings())
            self.checkpoint()

    def start_over(self, diverged: bool) -> None:
        """Replace a seeker that cannot be trusted. A diverged one's estimate is no use either."""
        progress = self.progress
        start = progress.start if diverged and progress.start is not None else progress.estimate
        self.seeker = self.recipe.make(start, self.frozen)
        self.seeker.position, progress.dithering = progress.position, False

    def leave_note(self, **facts: Any) -> None:
        """If the journal takes no more writes, keep what the next start must know beside it."""
        self._note |= facts
        if self.journal.failed:
            position = self.position.copy()
            if self.open_row:
                position.update(self.open_row.setpoint, None)
            note = {"inputs": whereabouts_of(position, self.recipe.names), "seq": self.journal.seq}
            with suppress(OSError):  # nothing may stand between the plant and its safe values
                self._lock.write_note(note | self._note, durable=bool(facts))

    def _estimate_is_due(self) -> bool:
        if self._rows % ESTIMATE_ROWS and time.monotonic() < self._estimate_due:
            return False
        self._estimate_due = time.monotonic() + ESTIMATE_SECONDS
        self._checkpoint_wanted = (
            self._rows >= CHECKPOINT_ROWS or time.process_time() >= self._checkpoint_due
        )
        return True
