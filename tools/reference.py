"""Write the manual's reference pages and the JSON Schema from the code: `make reference`."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import typer.main

from adapters.registry import Keys, settings_models
from reszo_online.cli import app
from reszo_online.config import tables
from reszo_online.config.load import TABLES
from tools.schema import Schema, config_schema, table_schema

ROOT = Path(__file__).parents[1]
GENERATED = "<!-- `make reference` writes this page from the code. -->"
# The page that explains each type, or each variant of one.
PAGES = {
    "adapter command": "command",
    "adapter fmu": "fmu",
    "adapter python": "adapters",
    "adapter serial framed": "serial",
    "adapter serial text": "instruments",
    "adapter zmq connect": "zeromq",
    "adapter zmq bind": "cosimulation",
    "links serial": "instruments",
    "links visa": "instruments",
}
KINDS = {"boolean": "true or false", "integer": "whole number", "string": "text"}
KINDS |= {"array": "list", "object": "table"}


def files() -> dict[Path, str]:
    return {
        ROOT / "docs/keys.md": _page(_keys()),
        ROOT / "docs/commands.md": _page(_commands()),
        ROOT / "reszo_online/config/schema.json": json.dumps(config_schema(), indent=1) + "\n",
    }


def _page(parts: Iterator[str]) -> str:
    return "\n\n".join([next(parts), GENERATED, *parts]) + "\n"


def _keys() -> Iterator[str]:
    yield "# Config keys"
    yield (
        "This page lists every key. [Write a config](config.md) explains how they work together. "
        "Times are in seconds, and relative paths start at the config's folder."
    )
    headings: dict[str, type[tables.Table]]
    headings = {"[[inputs]]": tables.Input, "[[outputs]]": tables.Output}
    for heading, model in (headings | {f"[{name}]": m for name, m in TABLES.items()}).items():
        yield f"## `{heading}`"
        yield _key_table(table_schema(model))
    for keys in settings_models():
        yield from _introduce(keys)
        yield _key_table(table_schema(keys.model))


def _introduce(keys: Keys) -> Iterator[str]:
    if keys.table in ("read", "write"):
        yield f"### A signal's `{keys.table}` on `{keys.type}`"
        if short := getattr(keys.model, "shorthand", None):
            yield f"Plain text in place of a table stands for the key `{short}`."
        return
    table = "[adapter]" if keys.table == "adapter" else "[links.NAME]"
    variant = f", with `{keys.variant}`" if keys.variant else ""
    yield f"## `{table}` of type `{keys.type}`{variant}"
    page = PAGES.get(" ".join(keys[:3]).strip(), keys.type)
    title = (ROOT / f"docs/{page}.md").read_text("utf-8").partition("\n")[0].lstrip("# ")
    yield f"See [{title}]({page}.md)."


def _key_table(schema: Schema) -> str:
    return _table(["Key", "Value", "Default", "Meaning"], list(_key_rows(schema, "")))


def _key_rows(schema: Schema, prefix: str) -> Iterator[list[str]]:
    required = schema.get("required", [])
    for name, field in sorted(schema["properties"].items(), key=lambda f: f[0] not in required):
        default = "" if field.get("default", "") in ("", [], {}) else _toml(field["default"])
        meaning = _prose(field.get("description", ""))
        yield [
            f"`{prefix}{name}`",
            _kind(field),
            "required" * (name in required) + default,
            meaning,
        ]
        if "properties" in field:
            yield from _key_rows(field, f"{prefix}{name}.")


def _kind(field: Schema) -> str:
    if "anyOf" in field:
        return " or ".join(dict.fromkeys(map(_kind, field["anyOf"])))
    if choices := field.get("enum") or ("const" in field and [field["const"]]):
        return ", ".join(map(_toml, choices))
    kind: str = field.get("type", "any")
    return KINDS.get(kind, kind)


def _toml(value: Any) -> str:
    return f"`{json.dumps(value, ensure_ascii=False)}`"


def _commands() -> Iterator[str]:
    yield "# Commands"
    yield (
        "This page lists every command and option of `reszo`. [Operate a run](operating.md) shows "
        "them in use. Each command takes `--help`, and `reszo --version` prints the version."
    )
    group: Any = typer.main.get_command(app)
    for name, command in group.commands.items():
        rows, usage = [], ["reszo", name]
        for parameter in command.params:
            if getattr(parameter, "hidden", False):
                continue
            value = (parameter.metavar or parameter.name).upper()
            if parameter.param_type_name == "argument":
                shown = value.replace("[", "").replace("]", "")
                usage.append(shown if parameter.required else f"[{shown}]")
            else:
                shown = ", ".join([*parameter.opts, *parameter.secondary_opts])
                shown += "" if parameter.is_flag else f" {value}"
            default = f"`{parameter.default}`" if parameter.default else ""
            default = "on" if parameter.default is True else default
            rows.append([f"`{shown}`", default, _prose(parameter.help or "")])
        yield f"## `reszo {name}`"
        yield f"```text\n{' '.join(usage)}\n```"
        yield from (_prose(" ".join(part.split())) for part in command.help.split("\n\n"))
        if rows:
            yield _table(["Argument or option", "Default", "Meaning"], rows)


def _prose(text: str) -> str:
    """Outside backticks, keep Markdown from reading a help text's signs as its own."""
    parts = text.split("`")
    parts[::2] = [re.sub(r"[*\\]", r"\\\g<0>", part).replace("<", "&lt;") for part in parts[::2]]
    return "`".join(parts)


def _table(header: list[str], rows: list[list[str]]) -> str:
    lines = [" | ".join(cell.replace("|", "\\|") for cell in row) for row in (header, *rows)]
    lines.insert(1, " | ".join(["---"] * len(header)))
    return "\n".join(f"| {line} |" for line in lines)


if __name__ == "__main__":
    for path, text in files().items():
        path.write_text(text, encoding="utf-8", newline="\n")
