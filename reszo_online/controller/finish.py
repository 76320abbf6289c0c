"""The conditions on which a run finishes by itself."""

from reszo_online.controller.link import Link
from reszo_online.controller.record import RunRecord
from reszo_online.journal import Outcome, Row

GOOD_READINGS = 5  # in a row, so that one lucky reading ends no run


class StopConditions:
    def __init__(self, record: RunRecord, link: Link, elapsed: float) -> None:
        self._record, self._now = record, link.now
        self._elapsed, self._seen = elapsed, link.now()
        self._good = 0

    @property
    def elapsed(self) -> float:
        """Seconds on the plant's clock, over all restarts of the controller and of a simulator."""
        before, self._seen = self._seen, self._now()
        self._elapsed += max(0.0, self._seen - before)
        return self._elapsed

    def note(self, row: Row) -> None:
        config = self._record.config
        if (level := config.loop.stop_cost) is not None and row.status == Outcome.OK:
            sign = -1 if config.objective.goal == "maximize" else 1
            allowed = all(
                table.bounds[0] <= row.outputs[table.name] <= table.bounds[1]
                for table in config.outputs
                if table.name in row.outputs
            )
            good = allowed and row.cost is not None and sign * row.cost <= sign * level
            self._good = self._good + 1 if good else 0

    def reason(self) -> str:
        """Why the run is to finish, if it is."""
        record, loop = self._record, self._record.config.loop
        if loop.cycles and record.progress.cycles >= loop.cycles:
            return f"reached {record.progress.cycles} cycles"
        if loop.duration and self.elapsed >= loop.duration:
            return f"ran for its duration of {loop.duration:g} s"
        if self._good >= GOOD_READINGS and loop.stop_cost is not None:
            objective = record.config.objective
            return f"the {objective.name} reached {loop.stop_cost:g} {objective.unit}".strip()
        if loop.stop_on_convergence and record.seeker.diagnostics.converged:
            return "it has converged"
        return ""
