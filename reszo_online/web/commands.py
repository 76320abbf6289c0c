"""Commands, from a request's body to the controller and back."""

import asyncio
import json
import math
from collections.abc import Callable
from concurrent.futures import Future
from itertools import count
from typing import Any

from starlette.exceptions import HTTPException

from reszo_online.command import Answer, Command

# Each command that has a route, and a body for it.
EXAMPLES: dict[str, dict[str, Any]] = {
    "pause": {},
    "resume": {},
    "safe": {},
    "freeze": {"input": "voltage"},
    "release": {"input": "voltage"},
    "set": {"input": "voltage", "value": 3.5},
    "revert": {"to": "best"},
    "reload": {},
    "verify": {},
}


def _is_number(value: object) -> bool:
    return isinstance(value, float) and math.isfinite(value)


_KINDS: dict[str, tuple[str, Callable[[Any], bool]]] = {
    "input": ("an input's name", lambda value: isinstance(value, str)),
    "value": ("a finite number", _is_number),
    "to": ("start, best or a time", lambda value: isinstance(value, str) or _is_number(value)),
    "place": (
        "a list with a finite number for each input",
        lambda value: isinstance(value, list) and all(map(_is_number, value)),
    ),
    "label": (
        "one line of at most 100 characters",
        lambda value: isinstance(value, str) and value.isprintable() and len(value) <= 100,
    ),
}


def arguments_of(name: str, body: bytes) -> dict[str, Any]:
    """Only the shape is checked here: the controller knows the names and the bounds."""
    example = EXAMPLES[name]
    if not example:
        return {}
    try:
        given = json.loads(body or b"{}", parse_int=float)
    except (ValueError, RecursionError):
        given = None
    shapes = [set(example), *([set(), {"place", "label"}] if name == "revert" else [])]
    if not isinstance(given, dict) or set(given) not in shapes:
        raise HTTPException(400, f"{name} takes a JSON body such as {json.dumps(example)}.")
    for key, value in given.items():
        kind, fits = _KINDS[key]
        if not fits(value):
            raise HTTPException(400, f"{key} must be {kind}, as in {json.dumps(example)}.")
    return given


class Commands:
    """Numbers each command, so that the controller's answer finds the request that awaits it."""

    def __init__(self, send: Callable[[int, Command], None]) -> None:
        self._send, self._numbers = send, count()
        self._awaited: dict[int, Future[Answer]] = {}

    async def ask(self, command: Command, patience: float) -> Answer | None:
        """None if the command is still waiting. It may yet be obeyed."""
        number = next(self._numbers)
        future = self._awaited[number] = Future()
        future.set_running_or_notify_cancel()  # so that a timeout cannot cancel it under `settle`
        try:
            self._send(number, command)
            return await asyncio.wait_for(asyncio.wrap_future(future), patience)
        except TimeoutError:
            return None
        finally:
            self._awaited.pop(number, None)

    def settle(self, number: int, answer: Answer) -> None:
        """From any thread."""
        if future := self._awaited.pop(number, None):
            future.set_result(answer)
