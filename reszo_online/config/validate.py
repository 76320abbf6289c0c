"""Check a table against any pydantic model, a plug-in's too, and word what is wrong."""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from enum import Enum
from typing import Any, Literal, TypeVar, get_args, get_origin

from pydantic import BaseModel, SecretBytes, SecretStr, ValidationError

from reszo_online.config.errors import KeyProblem
from reszo_online.config.read import NO_UNIT, WITH_UNIT
from reszo_online.errors import suggest

ModelT = TypeVar("ModelT", bound=BaseModel)

# Other tools' words for our keys. Their spelling alone suggests nothing, or the wrong key.
OTHER_WORDS = {
    "start": ("initial", "initial_value", "x0"),
    "min": ("low", "lower", "lower_bound", "lower_limit"),
    "max": ("high", "upper", "upper_bound", "upper_limit"),
    "max_step": ("max_rate", "rate", "rate_limit", "slew", "slew_rate"),
    "max_dither": ("amplitude", "dither"),
    "goal": ("maximize", "minimize"),
    "period": ("dt", "interval", "sample_time", "ts"),
    "cycles": ("iterations", "steps"),
    "settle": ("delay", "dwell"),
    "connect": ("address", "host", "port"),
    "listen": ("host", "port"),
    "links": ("link",),
    "address": ("register",),
    "factor": ("gain", "multiplier", "scale"),
    "write_ending": ("terminator", "write_termination"),
    "line_ending": ("read_termination",),
}


class Checker:
    """Gathers the problems of a whole file, so that the user sees them at once."""

    def __init__(self, homes: Mapping[str, str]) -> None:
        self.problems: list[str] = []
        self._homes = homes  # the table that each known key belongs in

    def add(self, where: str, problem: str) -> None:
        line = f"{where}: {problem}{'' if problem.endswith(('.', '?')) else '.'}"
        if line not in self.problems:
            self.problems.append(line)

    def unknown(self, where: str, key: str, known: Collection[str]) -> None:
        home = self._homes.get(key.lower())
        meant = next((name for name in known if key.lower() in OTHER_WORDS.get(name, ())), key)
        misplaced = meant == key and home and home not in where
        fix = f"Move it to {home}." if misplaced else suggest(meant[:100], known)
        if meant == "max_step":
            fix += " It is for each cycle, so multiply a rate by the period."
        self.add(where, f"unknown key. {fix}")

    def fold(self, where: str, table: Mapping[str, Any], known: Iterable[str]) -> dict[str, Any]:
        """The table with its known keys in their own letter case."""
        folded: dict[str, Any] = {}
        known = list(known)
        for key, value in table.items():
            name = _same_but_for_case(key, known)
            if name in folded:
                self.add(f"{where} {name}".strip(), "is given twice, in two letter cases. Keep one")
            folded[name] = value
        return folded

    def check(self, where: str, model: type[ModelT], table: object) -> ModelT | None:
        if not isinstance(table, Mapping):
            self.add(where, f"must be a table. Write {where} on a line, and its keys below")
            return None
        try:
            return model.model_validate(self._tidy(where, model, table))
        except ValidationError as failure:
            for error in failure.errors():
                self._explain(where, model, error)
            return None

    def _tidy(self, where: str, model: type[BaseModel], table: Mapping[str, Any]) -> dict[str, Any]:
        fields = _fields(model)
        tidy = self.fold(where, table, fields)
        for key, value in tidy.items():
            if isinstance(value, str):
                tidy[key] = _same_but_for_case(value, _choices(fields.get(key)))
            elif isinstance(value, Mapping) and (inner := _model(fields.get(key))):
                tidy[key] = self._tidy(f"{where} {key}", inner, value)
        return tidy

    def _explain(self, where: str, model: type[BaseModel], error: Any) -> None:
        keys: list[str] = []
        annotation: Any = model
        known: dict[str, Any] = {}
        for part in error["loc"]:
            # Other parts name the member of a union that was tried.
            inner = _model(annotation)
            if inner and (part in _fields(inner) or error["type"] == "extra_forbidden"):
                known = _fields(inner)
                keys.append(str(part))
                annotation = known.get(part)
        cause = error.get("ctx", {}).get("error")
        if isinstance(cause, KeyProblem):
            keys.append(cause.key)
        where = f"{where} {'.'.join(keys)}".strip()
        value, choices = error["input"], _choices(annotation)
        if error["type"] == "extra_forbidden" and keys:
            self.unknown(where, keys[-1], known)
        elif error["type"] == "missing":
            self.add(where, f"is missing. Add a line: {error['loc'][-1]} = ...")
        elif cause is not None:
            self.add(where, str(cause))
        elif choices and isinstance(value, str):
            self.add(where, f"{value[:60]!r} is not a choice. {suggest(value[:60], choices)}")
        else:
            problem = re.sub(r"^\w+ should", "must", error["msg"]).split(", unable to")[0]
            if error["type"].startswith("greater_than") and value == 0 and _optional(annotation):
                self.add(where, f"{problem}. For none, leave the key out")
                return
            if error["type"] == "float_parsing" and re.fullmatch(WITH_UNIT, str(value)):
                self.add(where, f"{problem}, not {value[:60]!r}. {NO_UNIT}")
                return
            secret = {SecretStr, SecretBytes} & set(_leaves(annotation))
            self.add(where, problem if secret else f"{problem}, not {repr(value)[:60]}")


def _same_but_for_case(word: str, known: list[str]) -> str:
    alike = [name for name in known if name.lower() == word.strip().lower()]
    return alike[0] if len(alike) == 1 else word


def _fields(model: type[BaseModel]) -> dict[str, Any]:
    return {field.alias or name: field.annotation for name, field in model.model_fields.items()}


def _leaves(annotation: Any) -> Iterator[Any]:
    """The classes and literal strings that an annotation is made of."""
    if get_origin(annotation) is Literal:
        yield from (choice for choice in get_args(annotation) if isinstance(choice, str))
    elif get_args(annotation):
        for part in get_args(annotation):
            yield from _leaves(part)
    elif isinstance(annotation, type):
        yield annotation
        if issubclass(annotation, Enum):
            yield from (member.value for member in annotation if isinstance(member.value, str))


def _optional(annotation: Any) -> bool:
    return type(None) in get_args(annotation)


def _choices(annotation: Any) -> list[str]:
    return [leaf for leaf in _leaves(annotation) if isinstance(leaf, str)]


def _model(annotation: Any) -> type[BaseModel] | None:
    classes = (leaf for leaf in _leaves(annotation) if isinstance(leaf, type))
    return next((kind for kind in classes if issubclass(kind, BaseModel)), None)
