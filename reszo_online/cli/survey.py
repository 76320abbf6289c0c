"""`reszo check --read`: show what every signal reads, and write nothing."""

import math
import time
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass

import typer

from adapters import ExchangeError
from adapters.formula import FormulaAdapter
from adapters.links import Sample
from adapters.links.layer import SignalLayer
from adapters.links.plan import COST
from adapters.wording import signals_on
from reszo_online.cli.failure import FAULT, fail, warn
from reszo_online.config import Config
from reszo_online.config.adapter import build_adapter
from reszo_online.controller.probe import FIRST_SEQ
from reszo_online.text import printable

LEAST_TIME = 5.0  # seconds, so that a slow signal shows with its value, and not as a failure


@dataclass(frozen=True)
class Row:
    link: str
    name: str  # empty for a problem of the link as a whole
    sample: Sample


def show_signals(config: Config) -> None:
    """Raises SetupError. Exits with a fault if any signal gives no value."""
    rows = list(_read(config))
    if not rows:
        fail(
            "this config has nothing that can be read without sending a setpoint. Give an input "
            "a readback, or use --probe, which sends the start values."
        )
    if not any(row.sample.problem for row in rows):
        rows += _computed(config, rows)
    _print(config, rows)
    for warning in _warnings(config, {row.name: row.sample.number for row in rows}):
        warn(warning)
    if problems := [row for row in rows if row.sample.problem]:
        fail("\n".join(_explained(problems)), FAULT)


def _read(config: Config) -> Iterator[Row]:
    adapter = build_adapter(config)
    if isinstance(adapter, FormulaAdapter):
        adapter = adapter.inner
    timeout = max(config.loop.timeout, LEAST_TIME)
    if isinstance(adapter, SignalLayer):
        with closing(adapter.for_reading()) as layer:
            layer.open()
            yield from (Row(*found) for found in layer.survey(timeout))
    elif any(readable := adapter.readable()):
        with closing(adapter):
            adapter.open()
            try:
                samples = [Sample(value) for value in adapter.read_position(FIRST_SEQ, timeout)]
            except ExchangeError as error:
                samples = [Sample(problem=str(error))] * len(readable)
        for table, sample, known in zip(config.inputs, samples, readable, strict=True):
            if known:
                yield Row(config.adapter_type, table.name, sample)


def _computed(config: Config, rows: list[Row]) -> Iterator[Row]:
    """The formulas whose terms were all read."""
    if not (formulas := config.formulas):
        return
    values = {row.name: row.sample.value for row in rows}
    oldest = min(row.sample.time for row in rows)
    for name, formula in (*formulas.outputs.items(), (COST, formulas.cost)):
        if formula and formula.names <= values.keys():
            try:
                values[name] = formula(values)
                yield Row("", name, Sample(values[name], time=oldest))
            except ValueError as error:
                yield Row("", name, Sample(problem=f"its formula {error}"))


def _print(config: Config, rows: list[Row]) -> None:
    units = {table.name: table.unit for table in (*config.inputs, *config.outputs)}
    lines, now = [("signal", "value", "unit", "age", "link")], time.monotonic()
    for row in (row for row in rows if row.name):
        sample = row.sample
        known = not math.isnan(sample.value)
        value = f"{sample.value:.9g}" if known else "none"
        age = f"{max(0.0, now - sample.time):.2f} s" if known and sample.time > -math.inf else ""
        lines.append(
            (
                config.objective.name if row.name == COST else row.name,
                f"{value} (unusable)" if known and sample.problem else value,
                units.get(row.name, config.objective.unit),
                age,
                row.link or "(formula)",
            )
        )
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        typer.echo(printable("  ".join(map(str.ljust, line, widths)).rstrip()))


def _warnings(config: Config, values: dict[str, float]) -> Iterator[str]:
    for table in config.inputs:
        value, (low, high) = values.get(table.name, math.nan), table.bounds
        if value < low or value > high:
            yield f"'{table.name}' reads {value:.9g}, outside min..max ({low:g}..{high:g})."
    for output in config.outputs:
        value, (low, high) = values.get(output.name, math.nan), output.trip_levels
        if value < low or value > high:
            yield f"'{output.name}' reads {value:.9g}, which is past its trip. A run would trip."


def _explained(rows: list[Row]) -> Iterator[str]:
    """One line for each cause, since a link that is down fails all its signals alike."""
    causes: dict[tuple[str, str], list[str]] = {}
    for row in rows:
        causes.setdefault((row.link, row.sample.problem), []).append(row.name)
    for (link, problem), names in causes.items():
        yield f"{signals_on(link, [name for name in names if name], most=5)}: {problem}"
