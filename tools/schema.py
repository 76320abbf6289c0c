"""The config's JSON Schema, from the models that validate it."""

from collections.abc import Iterable
from typing import Any

from pydantic import BaseModel

from adapters.registry import Keys, settings_models
from reszo_online.config import tables
from reszo_online.config.load import TABLES

Schema = dict[str, Any]

_BOUNDS = {"gt": "exclusiveMinimum", "ge": "minimum", "lt": "exclusiveMaximum", "le": "maximum"}
# The Seeker checks this key, so it is a field of no model.
_DYNAMICS = {
    "type": "boolean",
    "default": True,
    "description": "False tells auto that the plant answers at once, so it looks for no lag.",
}


def table_schema(model: type[BaseModel]) -> Schema:
    """With no references, and no null, which TOML lacks."""
    schema = model.model_json_schema()
    plain: Schema = _plain(schema, schema.pop("$defs", {}))
    plain.pop("description", None)
    if model is tables.Method:
        plain["properties"]["dynamics"] = _DYNAMICS
    return plain


def config_schema() -> Schema:
    models = list(settings_models())
    inputs, outputs = table_schema(tables.Input), table_schema(tables.Output)
    single = {name: table_schema(model) for name, model in TABLES.items()}
    for table in (inputs, outputs, single["objective"]):
        for key in table["properties"].keys() & {"read", "write"}:
            forms = [{"$ref": f"#/definitions/{keys.type}-{key}"} for keys in _of(models, key)]
            table["properties"][key]["anyOf"] = [{"type": "string"}, *forms]
    for key, single_value in inputs["properties"].items():
        if key not in ("name", "count"):  # with `count`, each may be a list
            notes = {
                k: single_value.pop(k) for k in ("description", "default") if k in single_value
            }
            many = {"type": "array", "items": single_value}
            inputs["properties"][key] = notes | {"anyOf": [single_value, many]}
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "A config of reszo-online",
        "type": "object",
        "properties": {
            **single,
            "inputs": {"type": "array", "items": inputs, "maxItems": tables.MAX_INPUTS},
            "outputs": {"type": "array", "items": outputs, "maxItems": tables.MAX_OUTPUTS},
            "adapter": _by_type(_of(models, "adapter")),
            "links": {"type": "object", "additionalProperties": _by_type(_of(models, "links"))},
        },
        "required": ["inputs"],
        "additionalProperties": False,
        "definitions": {
            f"{keys.type}-{keys.table}": table_schema(keys.model)
            for keys in (*_of(models, "read"), *_of(models, "write"))
        },
    }


def _of(models: Iterable[Keys], table: str) -> list[Keys]:
    return [keys for keys in models if keys.table == table]


def _by_type(models: list[Keys]) -> Schema:
    """A plug-in's type is allowed too, with any keys."""
    variants: dict[str, list[Schema]] = {}
    for keys in models:
        schema = table_schema(keys.model)
        schema["properties"]["type"] = {"const": keys.type}
        variants.setdefault(keys.type, []).append(schema)
    choice = {"anyOf": [{"enum": list(variants)}, {"type": "string"}]}
    return {
        "type": "object",
        "properties": {"type": {"description": "How the plant is reached.", **choice}},
        "required": ["type"],
        "allOf": [
            {"if": {"properties": {"type": {"const": name}}}, "then": {"anyOf": schemas}}
            for name, schemas in variants.items()
        ],
    }


def _plain(node: Any, definitions: Schema) -> Any:
    if isinstance(node, list):
        return [_plain(item, definitions) for item in node if item != {"type": "null"}]
    if not isinstance(node, dict):
        return node
    if "$ref" in node:
        node = definitions[node["$ref"].rpartition("/")[2]] | node
    plain = {}
    for key, value in node.items():
        if key == "properties":
            plain[key] = {name: _plain(field, definitions) for name, field in value.items()}
        elif key not in ("title", "$ref") and value is not None:
            plain[_BOUNDS.get(key, key)] = value if key == "default" else _plain(value, definitions)
    return plain.pop("anyOf")[0] | plain if len(plain.get("anyOf", ())) == 1 else plain
