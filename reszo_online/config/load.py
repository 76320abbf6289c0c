"""A whole config: its tables together."""

import json
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from adapters import Adapter, AdapterConfig, SetupError
from adapters.formula import Formulas
from adapters.links.layer import LinksAdapter
from adapters.links.plan import LinksConfig
from adapters.registry import adapter_class
from reszo_online.config import links, tables
from reszo_online.config.checks import check_together
from reszo_online.config.errors import ConfigError
from reszo_online.config.read import read_document, salvage_table
from reszo_online.config.tables import MAX_INPUTS, MAX_OUTPUTS
from reszo_online.config.validate import Checker

TABLES: dict[str, type[tables.Table]] = {
    "objective": tables.Objective,
    "method": tables.Method,
    "loop": tables.Loop,
    "state": tables.Storage,
    "http": tables.Http,
}
SECTIONS = [*TABLES, "inputs", "outputs", "adapter", "links"]
_MODELS: dict[str, type[tables.Table]] = {
    "[[inputs]]": tables.Input,
    "[[outputs]]": tables.Output,
    **{f"[{name}]": model for name, model in TABLES.items()},
}
# Where each key may stand.
HOMES = {
    key: " or ".join(place for place, other in _MODELS.items() if key in other.model_fields)
    for model in _MODELS.values()
    for key in model.model_fields
}
HOMES |= dict.fromkeys(("inputs", "outputs"), "the top of the file, above the first [table]")


@dataclass(frozen=True)
class Config:
    path: Path  # of the file; relative paths in it start from its folder
    objective: tables.Objective
    inputs: tuple[tables.Input, ...]  # one for each input, with `count` spelt out
    outputs: tuple[tables.Output, ...]
    method: tables.Method
    loop: tables.Loop
    state: tables.Storage
    http: tables.Http | None
    adapter_type: str  # "links" for [links.*]
    adapter_class: type[Adapter[Any]]
    adapter: AdapterConfig
    formulas: Formulas | None = field(default=None, compare=False)

    @property
    def journal(self) -> Path:
        return _journal(self.path, self.state)

    @property
    def token_file(self) -> Path:
        if self.http and self.http.token_file:
            return _beside(self.path, self.http.token_file)
        return self.journal.with_suffix(".token")

    def settings(self) -> dict[str, Any]:
        """Every setting in force, defaults included, as JSON data with secrets masked."""

        def plain(table: Any) -> Any:
            return json.loads(table.model_dump_json(exclude_none=True))

        adapter = {"type": self.adapter_type}
        if isinstance(self.adapter, LinksConfig):
            plans = self.adapter.links.items()
            wiring = {
                "adapter": adapter,
                "links": {name: {"type": p.type, **plain(p.settings)} for name, p in plans},
            }
        else:
            wiring = {"adapter": adapter | plain(self.adapter)}
        return {
            **{name: plain(getattr(self, name)) for name in TABLES if getattr(self, name)},
            "inputs": [plain(table) for table in self.inputs],
            "outputs": [plain(table) for table in self.outputs],
            **wiring,
        }


def load_config(path: str | os.PathLike[str]) -> Config:
    """Raises ConfigError. The method's options are checked later, by `config.build`."""
    return parse_config(read_document(Path(path)), Path(path))


def parse_config(document: Mapping[str, Any], path: Path) -> Config:
    """The config that a file at `path` with this content would give."""
    checker = Checker(HOMES)
    document = checker.fold("", document, SECTIONS)
    for key in document:
        if key not in SECTIONS:
            checker.unknown(key, key, SECTIONS)
    parts: dict[str, Any] = {
        name: checker.check(f"[{name}]", model, document.get(name, {}))
        for name, model in TABLES.items()
    }
    if "http" not in document:
        parts["http"] = None
    inputs = _inputs(checker, _listed(checker, document, "inputs", MAX_INPUTS))
    outputs = [
        checker.check(where, tables.Output, table)
        for where, table in _listed(checker, document, "outputs", MAX_OUTPUTS)
    ]
    if not document.get("inputs"):
        checker.add("[[inputs]]", "is missing. Add one table for each input, with name and start")
    plans = {}
    if "links" not in document:
        parts |= _adapter(checker, document.get("adapter"))
    elif "adapter" in document:
        checker.add("[links]", "stands in place of [adapter]. Keep one of them")
    else:
        plans = links.check_links(checker, document["links"])
    if not checker.problems:
        parts |= {"inputs": tuple(inputs), "outputs": tuple(filter(None, outputs))}
        signals = list(links.signals_of(parts["objective"], inputs, parts["outputs"]))
        if plans:
            adapter = links.attach_signals(checker, plans, signals)
            parts |= {"adapter_type": "links", "adapter_class": LinksAdapter, "adapter": adapter}
        else:
            links.refuse_addresses(checker, signals)
        config = Config(path, formulas=links.check_formulas(checker, signals), **parts)
        check_together(checker, config)
    if checker.problems:
        raise ConfigError(path, *checker.problems)
    return config


def journal_path(path: Path) -> Path:
    """Where a config keeps its journal. A mistake elsewhere in it must not block `reszo safe`."""
    try:
        document = read_document(path)
    except ConfigError:
        journal = _journal_in(path, {"state": salvage_table(path, "state")})
        if journal != path and journal.is_file():
            return journal
        raise
    return _journal_in(path, document)


def _journal_in(path: Path, document: Mapping[str, Any]) -> Path:
    checker = Checker(HOMES)
    table = checker.fold("", document, SECTIONS).get("state", {})
    if isinstance(table, Mapping) and "path" in (table := checker.fold("", table, ["path"])):
        table = {"path": table["path"]}
    state = checker.check("[state]", tables.Storage, table)
    if state is None:
        raise ConfigError(path, *checker.problems)
    return _journal(path, state)


def _journal(path: Path, state: tables.Storage) -> Path:
    return _beside(path, state.path) if state.path else path.with_suffix(".db")


def _beside(path: Path, name: str) -> Path:
    return path.parent / os.path.expanduser(name)  # noqa: PTH111 (pathlib's raises on a bad ~user)


def _listed(
    checker: Checker, document: Mapping[str, Any], key: str, most: int
) -> list[tuple[str, dict[str, Any]]]:
    """Each table of an array, with how to refer to it."""
    listed = document.get(key, [])
    if not isinstance(listed, list) or not all(isinstance(table, Mapping) for table in listed):
        checker.add(key, f"must be tables in double brackets. Start each with [[{key}]]")
        return []
    if len(listed) > most:
        checker.add(f"[[{key}]]", f"there are {len(listed)}, and the limit is {most}. Use fewer")
        return []
    found = []
    for number, table in enumerate(listed, 1):
        table = checker.fold(f"[[{key}]] #{number}", table, tables.Input.model_fields)
        name = table.get("name")
        label = repr(name[:100]) if name and isinstance(name, str) else f"#{number}"
        found.append((f"[[{key}]] {label}", table))
    return found


def _inputs(checker: Checker, listed: list[tuple[str, dict[str, Any]]]) -> list[tables.Input]:
    """A table with `count` stands for name0, name1, ..., and its values may be lists."""
    counts = [table.get("count", 1) for _, table in listed]
    total = sum(count for count in counts if isinstance(count, int) and count > 0)
    if total > MAX_INPUTS:
        checker.add("[[inputs]] count", f"{total} inputs pass the limit of {MAX_INPUTS}. Use fewer")
        return []
    inputs = []
    for where, table in listed:
        for single in _spell_out(checker, where, table):
            if not (checked := checker.check(where, tables.Input, single)):
                break
            inputs.append(checked)
    return inputs


def _spell_out(checker: Checker, where: str, table: dict[str, Any]) -> list[dict[str, Any]]:
    if "count" not in table:
        return [table]
    count = table.pop("count")
    if type(count) is not int or count < 1:
        checker.add(f"{where} count", "must be a whole number, 1 or more, with no quotes")
        return []
    if isinstance(table.get("name"), str):
        table["name"] = [f"{table['name'].strip()}{i}" for i in range(count)]
    lists = {key: value for key, value in table.items() if isinstance(value, list)}
    for key, values in lists.items():
        if len(values) != count:
            checker.add(f"{where} {key}", f"has {len(values)} values. Give one, or {count} (count)")
            return []
    return [table | {key: values[i] for key, values in lists.items()} for i in range(count)]


def _adapter(checker: Checker, table: object) -> dict[str, Any]:
    table = checker.fold("[adapter]", table, ["type"]) if isinstance(table, Mapping) else {}
    try:
        cls = adapter_class(table)
    except SetupError as error:
        checker.add("[adapter]", str(error))
        return {}
    kind = str(table.pop("type")).strip().lower()
    adapter = checker.check("[adapter]", cls.Config, table)
    return {"adapter_type": kind, "adapter_class": cls, "adapter": adapter}
