"""What differs between two configs, and whether a running controller can take it."""

import json
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from reszo_online.config.load import Config
from reszo_online.config.tables import Loop

# The keys that `reszo reload` takes, by table.
LIVE = {
    "inputs": {"min", "max", "max_step", "safe", "resolution", "start"},
    "outputs": {"min", "max", "target", "scale", "trip", "require"},
    "objective": {"name", "trip"},
    "loop": set(Loop.model_fields),
    "state": {"keep_cycles"},
}


class Change(NamedTuple):
    key: str  # with its table
    text: str
    live: bool


def changes(old: Config, new: Config) -> list[Change]:
    return list(_changes(old.settings(), new.settings()))


def _changes(old: Mapping[str, Any], new: Mapping[str, Any]) -> Iterator[Change]:
    for table in {**old, **new}:
        before, after = old.get(table, {}), new.get(table, {})
        if not isinstance(before, list):
            yield from _within(f"[{table}]", before, after, LIVE.get(table, set()))
        elif [row["name"] for row in before] != [row["name"] for row in after]:
            yield Change(f"the names of [[{table}]]", "", live=False)
        else:
            for pair in zip(before, after, strict=True):
                yield from _within(f"[[{table}]] {pair[0]['name']!r}", *pair, LIVE[table])


def _within(
    where: str, old: Mapping[str, Any], new: Mapping[str, Any], live: set[str]
) -> Iterator[Change]:
    for key in {**old, **new}:
        if old.get(key) != new.get(key):
            text = f"{where} {key}: {_shown(old.get(key))} -> {_shown(new.get(key))}"
            yield Change(f"{where} {key}", text, key in live)


def _shown(value: Any) -> str:
    if isinstance(value, list) and len(value) == 2:  # a range, whose open ends are stored as None
        low, high = value
        return f"[{'-inf' if low is None else low}, {'inf' if high is None else high}]"
    return "none" if value is None else json.dumps(value, ensure_ascii=False)
