"""A Python function as the plant, called in the controller's own process."""

import errno
import inspect
import socket
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
from pydantic import Field, field_validator

from adapters.contract import (
    Adapter,
    AdapterConfig,
    PlantFinished,
    Reading,
    ReadingError,
    SetupError,
    Unavailable,
    Wiring,
)
from adapters.readings import Unusable, as_position, as_reading
from adapters.user_code import describe, load_file
from adapters.wording import shown, suggest

__all__ = ["FunctionAdapter", "FunctionConfig", "as_reading", "evaluate", "load_function"]

PlantFunction = Callable[[Any], object]
Modules = dict[Path, ModuleType]  # the files that have been run, so that functions share state

_NOT_UP = (
    errno.EBUSY,
    errno.EAGAIN,
    errno.ENODEV,
    errno.ENXIO,
    errno.EADDRINUSE,
    errno.EADDRNOTAVAIL,
    errno.ENETDOWN,
    errno.ENETUNREACH,
    errno.EHOSTUNREACH,
)


def load_function(spec: str, folder: Path, modules: Modules | None = None) -> PlantFunction:
    """The function that `file.py:function` names, relative to `folder`. Raises SetupError."""
    return _load(spec, folder, {} if modules is None else modules, takes_setpoint=True)


def load_readback(spec: str, folder: Path, modules: Modules) -> Callable[[], object]:
    """As `load_function`, for one that takes nothing and tells where the inputs are."""
    return _load(spec, folder, modules, takes_setpoint=False)


def evaluate(
    function: PlantFunction, setpoint: Sequence[float], needs_cost: bool = True
) -> Reading:
    """Call the function with an array of its own. Raises ReadingError or PlantFinished."""
    with _users_errors():
        return as_reading(function(np.array(setpoint, dtype=float)), len(setpoint), needs_cost)


def read_back(function: Callable[[], object], wiring: Wiring | None = None) -> list[float]:
    """Raises as `evaluate` does."""
    with _users_errors():
        result = function()
    return as_position(result, wiring)


@contextmanager
def _users_errors() -> Iterator[None]:
    try:
        yield
    except (PlantFinished, ReadingError):
        raise
    except (Exception, SystemExit) as error:
        raise ReadingError(describe(error)) from error


def _load(spec: str, folder: Path, modules: Modules, takes_setpoint: bool) -> Callable[..., object]:
    path, name = _locate(spec, folder)
    if path not in modules:
        try:
            modules[path] = load_file(path)
        except (Exception, SystemExit) as error:
            failure = Unavailable if _may_pass(error) else SetupError
            raise failure(f"cannot load {path.name}: {describe(error)}") from error
    module = modules[path]
    header, takes, gives = (
        (f"`def {name}(x):`", "one argument, the setpoint", "the cost")
        if takes_setpoint
        else (f"`def {name}():`", "no arguments", "one value per input")
    )
    function: Callable[..., object] | None = getattr(module, name, None)
    if not callable(function):
        known = [key for key, value in vars(module).items() if callable(value) and key[0] != "_"]
        fix = suggest(name, known) if known else f"Add {header}, which returns {gives}."
        raise SetupError(f"{path} has no function {shown(name)}. {fix}")
    if inspect.iscoroutinefunction(function) or not _takes(function, int(takes_setpoint)):
        raise SetupError(f"{spec} must be a plain function of {takes}: {header}")
    return function


def _may_pass(error: BaseException) -> bool:
    """Whether the file reached for a device or a server that is busy, or is not up yet."""
    if isinstance(error, (Unavailable, ConnectionError, TimeoutError, socket.gaierror)):
        return True
    if not isinstance(error, OSError):
        return False
    return error.errno in _NOT_UP or (error.errno == errno.ENOENT and "'/dev/" in str(error))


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


def _takes(function: Callable[..., object], arguments: int) -> bool:
    try:
        inspect.signature(function, follow_wrapped=False).bind(*[None] * arguments)
    except TypeError:
        return False
    except ValueError:  # compiled functions may have no signature
        pass
    return True


class FunctionConfig(AdapterConfig):
    function: str = Field(
        description='The function that applies a setpoint and returns its cost: "plant.py:cost".'
    )
    readback: str | None = Field(
        None, description='A function that returns where the inputs are: "plant.py:where".'
    )

    @field_validator("readback", mode="before")
    @classmethod
    def _a_function(cls, readback: object) -> object:
        if readback is True:
            raise ValueError('name the function that tells where the plant is: "plant.py:where"')
        return None if readback is False else readback


class FunctionAdapter(Adapter[FunctionConfig]):
    """`timeout` does not apply to the functions. Only the controller can interrupt them."""

    Config = FunctionConfig

    def __init__(self, config: FunctionConfig, wiring: Wiring) -> None:
        super().__init__(config, wiring)
        _locate(config.function, wiring.folder)
        if config.readback is not None:
            _locate(config.readback, wiring.folder)

    def open(self) -> None:
        # Not sooner: the file may reach for hardware, and checking a config must move nothing.
        modules: Modules = {}
        self._function = load_function(self.config.function, self.wiring.folder, modules)
        if self.config.readback is not None:
            self._readback = load_readback(self.config.readback, self.wiring.folder, modules)

    def exchange(self, seq: int, setpoint: Sequence[float], timeout: float) -> Reading:
        try:
            return evaluate(self._function, setpoint, self.wiring.needs_cost)
        except Unusable as error:
            error.confirm(setpoint)
            raise

    def readable(self) -> Sequence[bool]:
        return [self.config.readback is not None] * len(self.wiring.inputs)

    def read_position(self, seq: int, timeout: float) -> Sequence[float]:
        if self.config.readback is None:
            return super().read_position(seq, timeout)
        return read_back(self._readback, self.wiring)
