"""What an operator asks of a controller, and its answer."""

import json
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, NamedTuple, Self

# Each command, and the arguments that it takes.
ARGUMENTS: dict[str, tuple[str, ...]] = {
    "pause": (),
    "resume": (),
    "safe": (),
    "stop": (),
    "freeze": ("input",),
    "release": ("input",),
    "set": ("input", "value"),
    "revert": ("place", "label"),  # with neither, to where the run began
    "reload": (),
    "verify": (),
}


class Command(NamedTuple):
    name: str
    arguments: Mapping[str, Any] = MappingProxyType({})

    def encode(self) -> str:
        """One line: the name, and then any arguments as JSON."""
        return f"{self.name} {json.dumps(dict(self.arguments))}" if self.arguments else self.name

    @classmethod
    def decode(cls, line: str) -> Self:
        """A line that is no command becomes one with an unknown name."""
        name, _, rest = line.partition(" ")
        try:
            arguments = json.loads(rest or "{}")
        except (ValueError, RecursionError):
            arguments = None
        return cls(name, arguments) if isinstance(arguments, dict) else cls(line)


class Answer(NamedTuple):
    obeyed: bool
    text: str = ""  # why not, or what was done

    def refusal(self, name: str) -> str:
        """The error for a command of that name that was not obeyed."""
        return f"cannot {name}: {self.text}{'' if self.text.endswith(('.', '?')) else '.'}"
