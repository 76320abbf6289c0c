"""`[links]` and formulas: from the keys of each signal to what the adapters take."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from adapters import SetupError
from adapters.expression import Expression, FormulaError
from adapters.formula import Formulas
from adapters.links import Address
from adapters.links.plan import COST, LinkPlan, LinksConfig
from adapters.registry import link_class, link_types
from adapters.wording import shown, suggest
from reszo_online.config.tables import Input, Objective, Output
from reszo_online.config.validate import Checker

MAX_LINKS = 64  # each has a thread

Signal = Input | Output | Objective


def signals_of(
    objective: Objective, inputs: Sequence[Input], outputs: Sequence[Output]
) -> Iterator[tuple[str, str, Signal]]:
    """How to refer to each, its name, and its table."""
    yield from ((f"[[inputs]] {table.name!r}", table.name, table) for table in inputs)
    yield from ((f"[[outputs]] {table.name!r}", table.name, table) for table in outputs)
    yield "[objective]", COST, objective


def check_links(checker: Checker, tables: object) -> dict[str, LinkPlan]:
    """The links, as yet with no signals."""
    if not isinstance(tables, Mapping) or not tables or isinstance(tables.get("type"), str):
        checker.add("[links]", "each link needs a name. Start each with a line like [links.supply]")
        return {}
    if len(tables) > MAX_LINKS:
        checker.add("[links]", f"there are {len(tables)}, and the limit is {MAX_LINKS}. Use fewer")
        return {}
    plans = {}
    for name, table in tables.items():
        if not (name.strip() and name.isprintable() and len(name) <= 100):
            checker.add("[links]", f"{shown(name)} is no name. Use 1 to 100 visible characters")
            continue
        where = f"[links.{name}]"
        if not isinstance(table, Mapping):
            checker.add(where, f"must be a table. Write {where} on a line, and its keys below")
            continue
        table = checker.fold(where, table, ["type"])
        if "type" not in table:
            checker.add(where, f"'type' is missing. Choose from: {', '.join(link_types())}")
            continue
        word = str(table.pop("type")).strip().lower()
        try:
            kind = link_class(word)
        except SetupError as error:
            checker.add(where, str(error))
            continue
        if settings := checker.check(where, kind.Settings, table):
            plans[name] = LinkPlan(word, kind, settings)
    return plans


def attach_signals(
    checker: Checker, plans: dict[str, LinkPlan], signals: Sequence[tuple[str, str, Signal]]
) -> LinksConfig:
    for where, name, table in signals:
        if isinstance(table, Input):
            if table.write is None:
                checker.add(f"{where} write", "is missing. Say where on the link it is written")
                continue
        elif table.read is None:
            if isinstance(table, Output) and table.expression is None:
                checker.add(
                    f"{where} read", "is missing. Say where it is read, or give an expression"
                )
            elif table.link is not None:
                checker.add(f"{where} link", "has no 'read' to go with it. Add one, or remove it")
            continue
        elif isinstance(table, Output) and table.expression is not None:
            checker.add(where, "has both a 'read' and an 'expression'. Keep one")
        if not (plan := _link_of(checker, where, table.link, plans)):
            continue
        if read := _address(checker, f"{where} read", plan.kind.Read, table.read):
            plan.reads[name] = read
        if isinstance(table, Input):
            if write := _address(checker, f"{where} write", plan.kind.Write, table.write):
                plan.writes[name] = write
            if table.tolerance:
                plan.tolerances[name] = table.tolerance
    if not checker.problems:
        for name in (name for name, plan in plans.items() if not (plan.reads or plan.writes)):
            checker.add(f"[links.{name}]", f'no signal uses it. Add link = "{name}", or remove it')
    return LinksConfig(links=plans)


def refuse_addresses(checker: Checker, signals: Sequence[tuple[str, str, Signal]]) -> None:
    """For a config with an `[adapter]`."""
    for where, _, table in signals:
        for key in ("link", "write", "read"):
            if getattr(table, key, None) is not None:
                checker.add(f"{where} {key}", "needs [links.NAME] in place of [adapter]")


def check_formulas(checker: Checker, signals: Sequence[tuple[str, str, Signal]]) -> Formulas | None:
    known, formulas = {name for _, name, _ in signals}, {}
    for where, name, table in signals:
        if not isinstance(table, Input) and table.expression is not None:
            try:
                formulas[name] = Expression(table.expression, known)
            except FormulaError as error:
                checker.add(f"{where} expression", str(error))
    if not formulas:
        return None
    cost = formulas.pop(COST, None)
    try:
        return Formulas(formulas, cost)
    except SetupError as error:
        checker.add("[[outputs]] expression", str(error))
        return None


def _link_of(
    checker: Checker, where: str, name: str | None, plans: Mapping[str, LinkPlan]
) -> LinkPlan | None:
    if name is None:
        if len(plans) == 1:
            return next(iter(plans.values()))
        checker.add(f"{where} link", f"is missing. Choose from: {', '.join(plans)}")
        return None
    (name,) = checker.fold(where, {name: None}, plans)
    if name not in plans:
        checker.add(f"{where} link", f"{shown(name)} is not in [links]. {suggest(name, plans)}")
    return plans.get(name)


def _address(checker: Checker, where: str, model: type[Address], given: Any) -> Address | None:
    if given is None:
        return None
    if isinstance(given, str):
        if model.shorthand is None:
            keys = [name for name, field in model.model_fields.items() if field.is_required()]
            example = ", ".join(f"{key} = ..." for key in keys)
            checker.add(where, f"must be a table on this type of link: {{ {example} }}")
            return None
        given = {model.shorthand: given}
    return checker.check(where, model, given)
