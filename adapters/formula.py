"""Outputs and a cost that are formulas, on top of any adapter."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter
from typing import Any

from adapters.contract import (
    Adapter,
    Applied,
    ExchangeError,
    Reading,
    ReadingError,
    SetupError,
    Wiring,
)
from adapters.expression import Expression, FormulaError

COST = "cost"  # in a formula, the plant's own cost


class Formulas:
    """Raises SetupError if outputs depend on each other in a circle."""

    def __init__(self, outputs: Mapping[str, Expression], cost: Expression | None) -> None:
        graph = {name: formula.names & outputs.keys() for name, formula in outputs.items()}
        try:
            self.outputs = {name: outputs[name] for name in TopologicalSorter(graph).static_order()}
        except CycleError as error:
            circle = " -> ".join(error.args[1])
            raise SetupError(f"these formulas go in a circle: {circle}. Break it.") from None
        self.cost = cost
        self.uses_own_cost = any(f and COST in f.names for f in (cost, *outputs.values()))

    def evaluate(
        self, inputs: Mapping[str, float], measured: Mapping[str, float], cost: float | None
    ) -> tuple[dict[str, float], float | None, str]:
        """All outputs and the cost, as far as they can be had, and the first problem."""
        outputs = {name: value for name, value in measured.items() if name not in self.outputs}
        values = {**outputs, **inputs}
        values.pop(COST, None)
        if cost is not None:
            values[COST] = cost
        problems = []
        for name, formula in self.outputs.items():
            # An output is absent if what it is made of is, and the guard judges that.
            if formula.names <= values.keys():
                try:
                    values[name] = outputs[name] = formula(values)
                except FormulaError as error:
                    problems.append(f"the formula of '{name}' {error}")
        if self.cost:
            cost = None
            if missing := self.cost.names - values.keys():
                problems.append(f"the cost's formula needs '{min(missing)}', which has no value")
            else:
                try:
                    cost = self.cost(values)
                except FormulaError as error:
                    problems.append(f"the cost's formula {error}")
        if cost is not None and math.isinf(cost):
            problems.append("the cost's formula is infinite, as when a value is over range")
        return outputs, cost, problems[0] if problems else ""


class FormulaAdapter(Adapter[Any]):
    """Adds the formulas' values to every reading of another adapter, failed and late ones too."""

    def __init__(
        self, build: Callable[[Wiring], Adapter[Any]], wiring: Wiring, formulas: Formulas
    ) -> None:
        self._formulas = formulas
        has_cost = formulas.uses_own_cost or (wiring.needs_cost and not formulas.cost)
        self._inputs: dict[str, float] = {}  # where they were last known or sent to be
        self.inner = build(
            replace(
                wiring,
                outputs=[name for name in wiring.outputs if name not in formulas.outputs],
                needs_cost=has_cost,
                report_stray=self._stray,
            )
        )
        super().__init__(self.inner.config, wiring)
        vars(self).update(owns_clock=self.inner.owns_clock, must_answer=self.inner.must_answer)
        self._move(wiring.start)

    def exchange(self, seq: int, setpoint: Sequence[float], timeout: float) -> Reading:
        with self._completing_errors(setpoint):
            reading = self.inner.exchange(seq, setpoint, timeout)
        return self._complete(reading, setpoint)

    def apply(self, seq: int, setpoint: Sequence[float], timeout: float) -> Applied:
        with self._completing_errors(setpoint):
            result = self.inner.apply(seq, setpoint, timeout)
        if not isinstance(result, Reading):
            self._move(setpoint, result)
            return result
        try:
            return self._complete(result, setpoint)
        except ReadingError as error:  # the setpoint is in force all the same
            self.wiring.report_stray(error.outputs, error.cost)
            return result.applied

    def read_position(self, seq: int, timeout: float) -> Sequence[float]:
        with self._completing_errors(None):
            position = self.inner.read_position(seq, timeout)
        self._move(position)
        return position

    def wait(self, until: float, timeout: float) -> None:
        with self._completing_errors(None):
            self.inner.wait(until, timeout)

    def open(self) -> None:
        self.inner.open()

    def readable(self) -> Sequence[bool]:
        return self.inner.readable()

    def now(self) -> float:
        return self.inner.now()

    def resolution(self) -> Sequence[float | None]:
        return self.inner.resolution()

    def hazards(self) -> list[str]:
        return self.inner.hazards()

    def close(self) -> None:
        self.inner.close()

    def _complete(self, reading: Reading, setpoint: Sequence[float]) -> Reading:
        self._move(setpoint, reading.applied)
        outputs, cost, problem = self._formulas.evaluate(
            self._inputs, reading.outputs, reading.cost
        )
        if problem or cost is None:
            applied = setpoint if reading.applied is None else reading.applied
            raise ReadingError(problem, outputs, cost=cost, applied=applied)
        return replace(reading, cost=cost, outputs=outputs)

    @contextmanager
    def _completing_errors(self, setpoint: Sequence[float] | None) -> Iterator[None]:
        try:
            yield
        except ExchangeError as error:
            if setpoint is not None and isinstance(error, ReadingError):
                sent = [error.sent] * len(setpoint) if isinstance(error.sent, bool) else error.sent
                self._move(
                    [v if went else math.nan for v, went in zip(setpoint, sent, strict=True)]
                )
            self._move(error.applied)
            if error.outputs or error.cost is not None:
                error.outputs, error.cost, _ = self._formulas.evaluate(
                    self._inputs, error.outputs, error.cost
                )
            raise

    def _stray(self, outputs: Mapping[str, float], cost: float | None) -> None:
        outputs, cost, _ = self._formulas.evaluate(self._inputs, outputs, cost)
        self.wiring.report_stray(outputs, cost)

    def _move(self, *positions: Sequence[float] | None) -> None:
        for position in positions:
            if position is not None:
                pairs = zip(self.wiring.inputs, position, strict=False)
                self._inputs.update((name, value) for name, value in pairs if not math.isnan(value))
