"""Exact copies of numerical state as bytes: JSON and plain arrays, never code."""

import io
import json
from typing import Any, ClassVar

import numpy as np


class Stateful:
    """An object whose attributes are its whole state.

    They may be None, bools, numbers, strings, arrays, NumPy generators, other `Stateful`s, and
    lists or tuples of these. An array must not be a view that is meant to alias another.
    """

    _kinds: ClassVar[dict[str, type["Stateful"]]] = {}

    def __init_subclass__(cls) -> None:
        Stateful._kinds[_name(cls)] = cls


def dump(root: Stateful) -> bytes:
    arrays = io.BytesIO()
    seen: dict[int, int] = {}

    def encode(value: Any) -> Any:
        if isinstance(value, np.generic):
            value = value.item()
        if value is None or isinstance(value, int | float | str):
            return value
        if isinstance(value, list | tuple):
            return ["tuple" if isinstance(value, tuple) else "list", [encode(v) for v in value]]
        if id(value) in seen:
            return ["shared", seen[id(value)]]
        seen[id(value)] = len(seen)
        if isinstance(value, np.ndarray):
            np.save(arrays, value, allow_pickle=False)
            return ["array", None]
        if isinstance(value, np.random.Generator):
            return ["generator", value.bit_generator.state]
        if isinstance(value, Stateful):
            return [_name(type(value)), {key: encode(v) for key, v in vars(value).items()}]
        raise TypeError(f"a snapshot cannot hold {type(value).__name__}")

    with arrays:  # `encode` refers to itself, which would keep the buffer until a full collection
        return json.dumps(encode(root)).encode() + b"\n" + arrays.getvalue()


def load(data: bytes) -> Stateful:
    """Raises ValueError if `data` is no snapshot that this release can rebuild."""
    stream = io.BytesIO(data)
    seen: list[Any] = []

    def decode(node: Any) -> Any:
        if not isinstance(node, list):
            return node
        kind, body = node
        if kind in ("list", "tuple"):
            items = [decode(item) for item in body]
            return tuple(items) if kind == "tuple" else items
        if kind == "shared":
            return seen[body]
        if kind == "array":
            seen.append(np.load(stream, allow_pickle=False).copy(order="K"))
            return seen[-1]
        if kind == "generator":
            seen.append(np.random.default_rng())
            seen[-1].bit_generator.state = body
            return seen[-1]
        instance = object.__new__(Stateful._kinds[kind])
        seen.append(instance)
        vars(instance).update({key: decode(value) for key, value in body.items()})
        return instance

    try:
        root = decode(json.loads(stream.readline()))
    except (AttributeError, EOFError, LookupError, TypeError) as error:
        raise ValueError(f"unreadable snapshot: {error!r}") from error
    finally:  # `decode` would keep these likewise
        stream.close()
        seen.clear()
    if not isinstance(root, Stateful):
        raise ValueError("unreadable snapshot: it holds no state")
    return root


def _name(cls: type) -> str:
    return f"{cls.__module__}.{cls.__qualname__}"
