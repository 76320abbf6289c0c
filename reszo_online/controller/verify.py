"""A verification as the controller runs it: its two places, its limits, and its result."""

import math
from collections.abc import Mapping

import numpy as np

from reszo_online.arguments import Vector
from reszo_online.controller.display import gain_in_words
from reszo_online.controller.mode import Refused
from reszo_online.controller.record import RunRecord
from reszo_online.controller.state_machine import StateMachine
from reszo_online.gain import Verification
from reszo_online.journal import Outcome, Row
from reszo_online.status import State

# The start breaks a constraint if so many readings there do, less those that keep it.
VIOLATIONS = 8


class Verifier:
    def __init__(
        self, record: RunRecord, machine: StateMachine, gain: Mapping[str, float] | None
    ) -> None:
        self._record, self._machine = record, machine
        self.gain = gain  # the latest result, as in Status
        self._experiment = Verification(None)
        self._violations = 0

    def begin(self) -> None:
        """Raises Refused."""
        record, machine = self._record, self._machine
        if machine.mode.verifying:
            raise Refused("a verification is already in progress")
        if not record.progress.cycles:
            raise Refused("the run has no reading yet")
        if machine.state is State.WAITING:
            raise Refused(f"the run is waiting, because {machine.cause.reason}. Try again later")
        machine.happen("verify", "on request")
        seed = record.config.method.seed
        self._experiment = Verification(
            record.seeker.diagnostics.response_time,
            None if seed is None else seed + record.journal.seq,
        )
        self._violations = 0

    @property
    def progress(self) -> float | None:
        return self._experiment.progress if self._machine.mode.verifying else None

    @property
    def place(self) -> Vector:
        record = self._record
        assert record.progress.start is not None
        if self._experiment.at_start:
            return record.seeker.limits.project(record.progress.start)
        return record.estimate

    def add(self, row: Row) -> None:
        if row.status != Outcome.VERIFY or row.cost is None:
            return
        if self._experiment.at_start:
            broken = [
                table.name
                for table in self._record.config.outputs
                if table.name in row.outputs
                and not table.bounds[0] <= row.outputs[table.name] <= table.bounds[1]
            ]
            self._violations = max(0, self._violations + (1 if broken else -1))
            if self._violations >= VIOLATIONS:
                self.abandon(f"at the start values, {broken[0]} is outside its min and max")
                return
        self._experiment.add(row.cost)
        if self._experiment.done:
            self._finish()

    def abandon(self, why: str) -> None:
        if self._machine.mode.verifying:
            self._machine.happen("verified", "")
            self._record.notice(f"the verification ended with no result: {why}", always=True)

    def _finish(self) -> None:
        record, result = self._record, self._experiment.result()
        objective = record.config.objective
        sign = 1.0 if objective.goal == "maximize" else -1.0
        low, high = np.sort([sign * result.low, sign * result.high]).tolist()
        gain = {
            "start_cost": result.start_cost,
            "estimate_cost": result.estimate_cost,
            "gain": sign * result.difference,
            "low": low,
            "high": high,
            "readings": result.readings,
            "cycle": record.progress.cycles,
            "time": record.journal.clock(),
        }
        if not all(map(math.isfinite, gain.values())):
            return self.abandon("its readings are too large to add up")
        self.gain = gain
        self._machine.happen("verified", "")
        return record.journal.event("notice", f"verified: {gain_in_words(gain, objective.unit)}")
