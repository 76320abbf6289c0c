"""From a config to its adapter. Nothing here touches the plant."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

from adapters import Adapter, SetupError, Wiring
from adapters.formula import FormulaAdapter
from reszo_online.config.errors import ConfigError
from reszo_online.config.load import Config


def build_adapter(
    config: Config,
    position: Sequence[float] | None = None,
    report_stray: Callable[[Mapping[str, float], float | None], None] = lambda outputs, cost: None,
    report_late: Callable[[int, Sequence[float] | None], None] = lambda seq, applied: None,
) -> Adapter[Any]:
    """`position` is where the plant is, if not at its start values."""
    wiring = Wiring(
        [table.name for table in config.inputs],
        [table.name for table in config.outputs],
        config.path.absolute().parent,
        start=position or [math.nan if t.start is None else t.start for t in config.inputs],
        bounds=[table.bounds for table in config.inputs],
        needs_cost=all(table.target is None for table in config.outputs),
        report_stray=report_stray,
        report_late=report_late,
        units=[table.unit for table in config.inputs],
    )
    build = partial(config.adapter_class, config.adapter)
    with _blamed(config):
        adapter = (
            FormulaAdapter(build, wiring, config.formulas) if config.formulas else build(wiring)
        )
    fix = "give it a 'read'" if config.adapter_type == "links" else "set readback in [adapter]"
    for table, readable in zip(config.inputs, adapter.readable(), strict=True):
        if table.start is None and not readable:
            raise ConfigError(
                config.path,
                f"[[inputs]] {table.name!r} start: is missing, and the plant cannot be asked where "
                f"it is. Add start = ... with its present value, or {fix}.",
            )
    return adapter


@contextmanager
def _blamed(config: Config) -> Iterator[None]:
    try:
        yield
    except SetupError as error:
        where = "" if config.adapter_type == "links" else "[adapter]: "  # a link names itself
        raise ConfigError(config.path, f"{where}{error}") from None
