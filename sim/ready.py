"""A controller's config for a simulated plant, ready to run."""

import json
import re
import textwrap
from collections.abc import Mapping
from pathlib import Path

from sim.plants import PaperCase, Plant

Table = Mapping[str, object]

_ADDRESS = re.compile(rb"^(connect|port) = .*", re.MULTILINE)


def ready_config(
    plant: Plant, command: str, adapter: Table, each_input: Table | None = None, **more: Table
) -> str:
    """The TOML text. A case of the paper at its own size gets L-ReSZO as published.

    Args:
        plant: What is served.
        command: What serves it, for the comment on the first line.
        adapter: The keys of `[adapter]`.
        each_input: Further keys of every `[[inputs]]`.
        more: Further tables.
    """
    method: dict[str, object] = {"name": "auto", "seed": 1}
    if isinstance(plant, PaperCase) and plant.size == plant.paper_size:
        method |= {"name": "l-reszo", **plant.options("l-reszo")}
        more = {"loop": {"cycles": plant.cycles}, **more}
    objective = {**more.pop("objective", {}), **({"goal": "maximize"} if plant.maximize else {})}
    if plant.cost_unit:
        objective["unit"] = plant.cost_unit
    tables: list[tuple[str, Table]] = [
        *([("[objective]", objective)] if objective else []),
        *[("[[inputs]]", {**keys, **(each_input or {})}) for keys in _inputs(plant)],
        *[("[[outputs]]", {"name": name, "unit": unit}) for name, unit in plant.outputs.items()],
        ("[method]", method),
        ("[adapter]", adapter),
        *[(f"[{name}]", keys) for name, keys in more.items()],
    ]
    comment = "".join(c if c.isprintable() else "?" for c in command)
    return f"# The plant: {comment}\n" + "".join(_table(*table) for table in tables)


def save(path: Path, config: str) -> None:
    """A file that is there already is replaced only if it differs in no more than the address."""
    data = config.encode()
    if path.exists() and _ADDRESS.sub(b"", path.read_bytes()) != _ADDRESS.sub(b"", data):
        raise FileExistsError(f"{path} holds other settings; delete it, or choose another name")
    path.write_bytes(data)


def _inputs(plant: Plant) -> list[Table]:
    shared: dict[str, object] = {"min": plant.low, "max": plant.high} if plant.bounded else {}
    if plant.unit:
        shared["unit"] = plant.unit
    starts = plant.start.tolist()
    if plant.names:
        return [{"name": n, "start": s, **shared} for n, s in zip(plant.names, starts, strict=True)]
    start = starts if len(set(starts)) > 1 else starts[0]
    return [{"name": "x", "count": plant.size, "start": start, **shared}]


def _table(header: str, keys: Table) -> str:
    return f"\n{header}\n" + "".join(f"{key} = {_value(value)}\n" for key, value in keys.items())


def _value(value: object) -> str:
    text = json.dumps(value, ensure_ascii=False)  # JSON's strings, numbers and lists are TOML too
    if isinstance(value, list):
        return "[\n" + textwrap.indent(textwrap.fill(text[1:-1], 96), "    ") + "\n]"
    return text
