"""A Python function as the plant, called in the controller's own process."""

import inspect
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from adapters.contract import (
    Adapter,
    AdapterConfig,
    PlantFinished,
    Reading,
    ReadingError,
    SetupError,
    Wiring,
)
from adapters.readings import as_reading
from adapters.user_code import describe, load_file
from adapters.wording import shown, suggest

__all__ = ["FunctionAdapter", "FunctionConfig", "as_reading", "evaluate", "load_function"]

PlantFunction = Callable[[Any], object]


def load_function(spec: str, folder: Path) -> PlantFunction:
    """The function that `file.py:function` names, relative to `folder`. Raises SetupError."""
    path, name = _locate(spec, folder)
    try:
        module = load_file(path)
    except (Exception, SystemExit) as error:
        raise SetupError(f"cannot load {path.name}: {describe(error)}") from error
    function: PlantFunction | None = getattr(module, name, None)
    if not callable(function):
        known = [key for key, value in vars(module).items() if callable(value) and key[0] != "_"]
        fix = suggest(name, known) if known else f"Add `def {name}(x):`, which returns the cost."
        raise SetupError(f"{path} has no function {shown(name)}. {fix}")
    if inspect.iscoroutinefunction(function) or not _takes_one_argument(function):
        raise SetupError(
            f"{spec} must be a plain function of one argument, the setpoint: `def {name}(x):`"
        )
    return function


def evaluate(function: PlantFunction, setpoint: Sequence[float]) -> Reading:
    """Call the function with an array of its own. Raises ReadingError or PlantFinished."""
    try:
        return as_reading(function(np.array(setpoint, dtype=float)), len(setpoint))
    except (PlantFinished, ReadingError):
        raise
    except (Exception, SystemExit) as error:
        raise ReadingError(describe(error)) from error


def _locate(spec: str, folder: Path) -> tuple[Path, str]:
    file, _, name = spec.rpartition(":")  # the last colon, as a Windows drive has one too
    if not file or not name.isidentifier():
        raise SetupError(f"{shown(spec)} must name a file and a function, as in plant.py:cost")
    if not file.isprintable():  # TOML has read the \t of C:\temp as a tab
        raise SetupError("the file's name holds a control character. Write / in place of \\.")
    try:
        path = (folder / Path(file).expanduser()).resolve()
        found = path.is_file()
    except (OSError, ValueError, RuntimeError) as error:
        raise SetupError(f"cannot look for the file {shown(file)}: {describe(error)}") from None
    if not found:
        raise SetupError(f"there is no file {path}. A relative path starts at {folder.resolve()}.")
    return path, name


def _takes_one_argument(function: PlantFunction) -> bool:
    try:
        inspect.signature(function, follow_wrapped=False).bind(None)
    except TypeError:
        return False
    except ValueError:  # compiled functions may have no signature
        pass
    return True


class FunctionConfig(AdapterConfig):
    function: str


class FunctionAdapter(Adapter[FunctionConfig]):
    """Nothing can interrupt the function safely, so `timeout` does not apply to it."""

    Config = FunctionConfig

    def __init__(self, config: FunctionConfig, wiring: Wiring) -> None:
        super().__init__(config, wiring)
        _locate(config.function, wiring.folder)

    def open(self) -> None:
        # Not sooner: the file may reach for hardware, and checking a config must move nothing.
        self._function = load_function(self.config.function, self.wiring.folder)

    def exchange(self, seq: int, setpoint: Sequence[float], timeout: float) -> Reading:
        return evaluate(self._function, setpoint)
