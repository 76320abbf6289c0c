"""One measurement of a setpoint: apply it, let it settle, and average some readings."""

import math
from dataclasses import replace

import numpy as np

from reszo_online.arguments import Vector
from reszo_online.controller.exchange import Exchanger
from reszo_online.controller.guard import Guard
from reszo_online.controller.link import Link, Request, Result
from reszo_online.controller.record import RunRecord
from reszo_online.journal import Outcome, Row
from reszo_online.position import Position
from reszo_online.status import State

RETRIES = 3  # failures in a row that an average rides out


class Sampler:
    """Makes one exchange at a time, so that the loop can obey commands in between."""

    def __init__(
        self, row: Row, exchanger: Exchanger, link: Link, guard: Guard, record: RunRecord
    ) -> None:
        self.row, self._exchanger, self._link = row, exchanger, link
        self._guard, self._record = guard, record
        self.due = -math.inf  # on the plant's clock: when it has settled
        self.evidence = Result(False, None)  # of where the plant is, so far
        self._overtaken = False  # a setpoint with no confirmation has followed that evidence
        self._sent = False
        self._began: float | None = None
        self._mean, self._failures = _Mean(), 0

    @property
    def position(self) -> Position:
        """As the record will have it, if the measurement ends now."""
        position, setpoint = self._record.position.copy(), self.row.setpoint
        position.update(setpoint, self.evidence.delivered, self.evidence.applied)
        if self._overtaken:
            position.update(setpoint, None)
        return position

    def conclude(self, result: Result, success: Outcome) -> Row:
        record, row = self._record, self._exchanger.conclude(self.row, result, success)
        if self._overtaken:  # one row cannot say both where the plant was and where it may be
            repeat = record.unopened(State(row.state), row.setpoint)
            record.conclude(repeat, Outcome.HOLD, Result(False, None))
        return row

    def step(self, settled: bool = True) -> Result | None:
        """The measurement, once it is complete or has failed."""
        link, loop, first = self._link, self._link.loop, not self._sent
        if not first and (self._exchanger.unlocated or self._exchanger.left_alone):
            failure = self._exchanger.check_unmoved(self.row.setpoint)
            return failure and self._with_evidence(failure)
        seq, self._sent = self.row.seq if first else self._record.spare_seq(), True
        settling = not settled or (first and loop.settle > 0)
        if not settling and self._began is None:
            self._began = link.now()
        request = Request.PREPARE if settling else Request.READ
        result = self._exchanger.send(request, seq, self.row.setpoint)
        self._note(result, first)
        if self._off_course(result):
            return self._with_evidence(result)
        if not settling:
            return self._add(result)
        if not result.answered:
            return self._with_evidence(result)
        if first:
            self.due = link.now() + loop.settle
        return None

    def _note(self, result: Result, first: bool) -> None:
        evidence = self.evidence
        if first or result.delivered is True or result.applied is not None:
            self.evidence = Result(False, result.delivered, applied=result.applied)
            self._overtaken = False
        elif result.delivered is None or np.any(
            result.delivered
        ):  # it may have taken effect this time
            if evidence.applied is not None:
                self._overtaken = not np.array_equal(evidence.applied, self.row.setpoint)
            elif evidence.delivered is not True:
                evidence.delivered = None

    def _off_course(self, result: Result) -> bool:
        """Whether it would be wrong to send this setpoint again."""
        guard, recipe = self._guard, self._record.recipe
        if result.applied is not None:
            seen = self._record.position.corrected(result.applied)
            gap = abs(recipe.limits.difference(seen, self.row.setpoint))
            if (gap > recipe.limits.max_step + recipe.tolerance).any():
                result.error = result.error or "the plant is far from its setpoint"
                return True
        if result.preempted or (self._exchanger.unlocated and not result.answered):
            return True
        return bool(guard.trip or (result.measured and guard.waiting_for))

    def _add(self, result: Result) -> Result | None:
        link, loop, mean = self._link, self._link.loop, self._mean
        if result.error:
            self._failures += 1
            averaging = loop.average > 1 or loop.average_time > 0
            return None if averaging and self._failures <= RETRIES else self._with_evidence(result)
        mean.add(result)
        assert self._began is not None
        self._failures, elapsed = 0, link.now() - self._began  # negative if a simulator restarted
        if mean.count >= loop.average and not 0 <= elapsed < loop.average_time * (1 - 1e-9):
            return mean.result()
        return None

    def _with_evidence(self, result: Result) -> Result:
        return replace(result, delivered=self.evidence.delivered, applied=self.evidence.applied)


class _Mean:
    """Running means, since a long average has any number of readings."""

    def __init__(self) -> None:
        self.count = 0
        self._cost = 0.0
        self._outputs: dict[str, tuple[int, float]] = {}
        self._applied: Vector | None = None

    def add(self, result: Result) -> None:
        assert result.cost is not None
        self.count += 1
        self._cost = _step(self._cost, result.cost, self.count)
        for name, value in result.outputs.items():
            count, mean = self._outputs.get(name, (0, 0.0))
            self._outputs[name] = count + 1, _step(mean, value, count + 1)
        if result.applied is not None:
            before = result.applied if self._applied is None else self._applied
            self._applied = np.vectorize(_step)(before, result.applied, self.count)

    def result(self) -> Result:
        outputs = {name: mean for name, (_, mean) in self._outputs.items()}
        return Result(True, True, self._cost, outputs, self._applied, measured=True)


def _step(mean: float, value: float, count: int) -> float:
    return value if count == 1 else mean + (value / count - mean / count)  # cannot overflow
