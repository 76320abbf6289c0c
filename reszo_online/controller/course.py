"""The seeker, the journal and the run's progress, kept in step with each other."""

import time

import numpy as np

from adapters import Reading
from reszo_online import managed
from reszo_online.arguments import Vector
from reszo_online.config import Config
from reszo_online.config.build import Recipe
from reszo_online.controller.recovery import Recovered, learn
from reszo_online.controller.states import State
from reszo_online.errors import DivergenceError
from reszo_online.journal import Outcome
from reszo_online.journal.lock import Lock
from reszo_online.journal.writer import Journal

# A restart replays the rows since the last checkpoint. One is taken after this many rows ...
CHECKPOINT_ROWS = 2000
# ... or this much processor time, unless taking it would then cost more than the given share.
CHECKPOINT_SECONDS, CHECKPOINT_SHARE = 1.0, 0.03
ESTIMATE_ROWS, ESTIMATE_SECONDS = 16, 0.1  # the longest gap between recorded estimates


class Course:
    def __init__(
        self, config: Config, recipe: Recipe, found: Recovered, journal: Journal, lock: Lock
    ) -> None:
        self.seeker, self.progress, self.latch = found.seeker, found.progress, found.latch
        self.journal, self._lock, self._recipe = journal, lock, recipe
        self.since = lock.since  # Unix time from which commands are meant for this process
        self._names = [table.name for table in config.inputs]
        self._keep = config.state.keep_cycles
        self._open: Vector | None = None  # the setpoint that has no outcome yet
        self._dithered = False
        self._rows, self._estimate_due = found.replayed, 0.0
        self._checkpoint_due = time.process_time() + CHECKPOINT_SECONDS
        self._checkpoint_wanted = False
        self._secured = self.latch
        outputs = [*found.outputs, *(table.name for table in config.outputs)]
        with journal.transaction():
            journal.take_over(self.progress.cycles)
            journal.set_fact("settings", config.settings())
            journal.set_fact("outputs", list(dict.fromkeys(outputs)))
            journal.set_fact("latch", self.latch)
            journal.event("start", found.story)
            if found.seq:
                journal.spare_seq(above=found.seq)
            if not found.exact:
                self.checkpoint()
        lock.write_note({}, room=4096 + sum(100 + 12 * len(name) for name in self._names))

    @property
    def estimate(self) -> Vector:
        estimate = self.seeker.estimate
        if not np.isfinite(estimate).all():
            raise DivergenceError("the run diverged: its estimate is no longer finite.")
        return estimate

    def is_at(self, target: Vector) -> bool:
        """Whether the plant is known to rest as near to `target` as the limits allow."""
        if not self.progress.at_rest:
            return False
        step = self.seeker.steer(target)
        self.seeker.arrived(self.progress.setpoint)  # that step was never sent
        return np.array_equal(step, self.progress.setpoint)

    def record(self, state: State, setpoint: Vector, lateness: float | None) -> int:
        """Journal a setpoint before it is sent, and return its sequence number."""
        seq = self.journal.sending(state, setpoint, lateness)
        self._open, self._dithered = setpoint, state is State.RUNNING
        self.progress.setpoint = setpoint
        if self.journal.failed:
            self.progress.count(self._dithered, setpoint, Outcome.SENT, None)
            self.leave_note()
        return seq

    def spare_seq(self) -> int:
        seq = self.journal.spare_seq()
        self.leave_note()
        return seq

    def conclude(
        self,
        status: Outcome,
        reading: Reading | None = None,
        round_trip: float | None = None,
        note: str | None = None,
    ) -> None:
        """Journal what came of the recorded setpoint, if there is one, and learn from it."""
        setpoint, self._open = self._open, None
        if setpoint is None:
            return
        progress, cost, outputs, applied, estimate = self.progress, None, None, None, None
        if reading:
            cost, outputs = reading.cost, reading.outputs
            applied = None if reading.applied is None else np.array(reading.applied, dtype=float)
        progress.count(self._dithered, setpoint, status, cost)
        self._rows += 1
        try:
            learn(self.seeker, self._dithered, setpoint, status, cost, applied, outputs)
            if self._rows % ESTIMATE_ROWS == 0 or time.monotonic() >= self._estimate_due:
                estimate = progress.estimate = self.estimate
                self._estimate_due = time.monotonic() + ESTIMATE_SECONDS
                self._checkpoint_wanted = (
                    self._rows >= CHECKPOINT_ROWS or time.process_time() >= self._checkpoint_due
                )
        finally:
            self.journal.outcome(
                status, progress.cycles, cost, outputs, applied, estimate, round_trip, note
            )

    def tidy(self) -> None:
        """Between two setpoints: take a checkpoint if one is due."""
        if self._checkpoint_wanted:
            self.checkpoint()

    def secure_latch(self) -> None:
        """What trips a plant may cut the power too, and the latch must outlast that."""
        if self.latch is not self._secured:
            self._secured = self.latch
            self.journal.sync()

    def checkpoint(self) -> None:
        began, journal, progress = time.perf_counter(), self.journal, self.progress
        self._rows, self._checkpoint_wanted = 0, False
        progress.estimate = self.estimate
        with journal.transaction():
            journal.checkpoint(
                progress.to_json(), managed.NUMERICS, self._recipe.fingerprint, self.seeker.dump()
            )
            if self._keep and progress.cycles > self._keep:
                journal.prune(progress.cycles - self._keep)
        pause = max(CHECKPOINT_SECONDS, (time.perf_counter() - began) / CHECKPOINT_SHARE)
        self._checkpoint_due = time.process_time() + pause

    def start_over(self, diverged: bool) -> None:
        """Replace a seeker that cannot be trusted. A diverged one's estimate is no use either."""
        progress = self.progress
        self.seeker = self._recipe.make(self._recipe.start if diverged else progress.estimate)
        self.seeker.place(progress.least, progress.most)
        progress.dithering = False

    def leave_note(self, fault: str = "") -> None:
        """If the journal takes no more writes, keep what the next start must know beside it."""
        if self.journal.failed:
            note = {"inputs": self.progress.whereabouts(self._names), "seq": self.journal.seq}
            try:
                self._lock.write_note(note | {"latch": self.latch, "fault": fault[:300]})
            except OSError:
                return  # nothing may stand between the plant and its safe values
