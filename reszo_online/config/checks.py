"""The checks that span the tables of a config."""

import os
from collections import Counter
from typing import TYPE_CHECKING

from reszo_online.config import tables
from reszo_online.config.validate import Checker

if TYPE_CHECKING:
    from reszo_online.config.load import Config


def check_together(checker: Checker, config: "Config") -> None:
    names = Counter(table.name for table in (*config.inputs, *config.outputs))
    for name in (name for name, times in names.items() if times > 1):
        checker.add(f"name = {name!r}", "is used twice. Give each input and output its own name")
    loop = config.loop
    if loop.period and loop.settle + loop.average_time > loop.period:
        checker.add("[loop] period", "is shorter than settle plus average_time. Lengthen it")
    if all(table.safe is None for table in config.inputs):
        if loop.on_exit == "safe":
            checker.add(
                "[loop] on_exit", "is 'safe', but no input has a safe value. Add safe = ..."
            )
        if loop.watchdog:
            checker.add(
                "[loop] watchdog", "needs the values that the plant goes to. Add safe = ..."
            )
    if loop.stop_on_convergence and config.method.name != "auto":
        checker.add("[loop] stop_on_convergence", "only 'auto' can tell. Use it, or remove this")
    if os.path.isdir(config.journal):  # noqa: PTH112 (pathlib's raises if it may not look)
        checker.add("[state] path", f"{config.journal} is a folder. Name a file, such as plant.db")
    elif config.journal in (config.path, config.token_file):
        checker.add("[state] path", "names the config or the token file. Choose another name")


def hazards(config: "Config") -> list[str]:
    """What is allowed, but is seldom meant on equipment."""
    found = []
    levels = {config.objective.trip_levels, *(table.trip_levels for table in config.outputs)}
    if levels != {tables.NO_TRIP} and all(table.safe is None for table in config.inputs):
        found.append(
            "no input has a safe value, so a trip holds the plant at the setpoint that "
            "tripped it. Add safe = ... to [[inputs]]."
        )
    unbounded = [repr(t.name) for t in config.inputs if t.min is None and t.max is None]
    if unbounded:
        others = f" or {len(unbounded) - 1} more" if len(unbounded) > 1 else ""
        found.append(
            f"nothing bounds the input {unbounded[0]}{others}. On equipment, add min and max."
        )
    return found
