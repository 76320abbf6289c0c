"""From a config to its adapter. Nothing here touches the plant."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from adapters import Adapter, SetupError, Wiring
from reszo_online.config.errors import ConfigError
from reszo_online.config.load import Config


def build_adapter(
    config: Config,
    position: Sequence[float] | None = None,
    report_stray: Callable[[Mapping[str, float], float | None], None] = lambda outputs, cost: None,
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
    )
    try:
        return config.adapter_class(config.adapter, wiring)
    except SetupError as error:
        raise ConfigError(config.path, f"[adapter]: {error}") from None
