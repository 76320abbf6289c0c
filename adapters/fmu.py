"""An FMI 2 or 3 co-simulation model as the plant, run by FMPy in the controller's process."""

import math
import shutil
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import chdir, contextmanager, suppress
from pathlib import Path
from typing import Any

from pydantic import Field

from adapters.contract import Adapter, PlantFinished, Reading, SetupError, Wiring
from adapters.signals import Signals, SignalsConfig, require_name
from adapters.wording import plain, shown

try:
    import fmpy
    from fmpy import fmi2, simulation
    from fmpy.fmi1 import FMICallException
except ImportError as error:
    raise SetupError(f"type 'fmu' needs FMPy ({error}). Run: pip install fmpy") from None

_FLOATS = ("Real", "Float32", "Float64")


class FmuConfig(SignalsConfig):
    path: str
    step: float | None = Field(None, gt=0)  # model seconds; default: the model's own step size
    stop_time: float | None = None
    parameters: dict[str, bool | int | float | str] = Field(default_factory=dict)


class FmuAdapter(Adapter[FmuConfig]):
    """Each reading advances the model by one step. Nothing can interrupt a step."""

    Config = FmuConfig
    owns_clock = True

    def __init__(self, config: FmuConfig, wiring: Wiring) -> None:
        super().__init__(config, wiring)
        self._path = wiring.folder / config.path
        model = self._model = _describe(self._path)
        self._signals = Signals(config, wiring)
        variables = {v.name: v for v in model.modelVariables}
        numbers = {name: v for name, v in variables.items() if _is_number(v)}
        free = {name: v for name, v in numbers.items() if _is_free(v)}
        settable = [n for n, v in variables.items() if simulation.settable_in_instantiated(v)]
        for name in self._signals.written:
            require_name("inputs", name, free, "a numeric input or tunable parameter of the model")
        for name, key in self._signals.read().items():
            require_name(key, name, numbers, "a numeric variable of the model")
        for name, value in config.parameters.items():
            require_name("parameters", name, settable, "a variable that takes a start value")
            _check_parameter(variables[name], value)
        self._written = [(free[name], index) for name, index in self._signals.written.items()]
        self._read = [numbers[name] for name in self._signals.read()]

        experiment = model.defaultExperiment or fmpy.model_description.DefaultExperiment()
        self._step = config.step or float(experiment.stepSize or 0)
        if not self._step > 0:
            raise SetupError("the model suggests no step size. Give 'step', in model seconds.")
        self._start = float(experiment.startTime or 0)
        self._tolerance = float(experiment.tolerance) if experiment.tolerance else None
        self._steps = 0
        self._fmu: Any = None
        self._unpacked: str | None = None
        self._said = ""  # the model's last log message
        self._failure = ""
        self._ended = False

    def open(self) -> None:
        self._unpacked = tempfile.mkdtemp(prefix="reszo-fmu-")
        try:
            with chdir("."):  # FMPy leaves us in the model's folder if its binary fails to load
                fmpy.extract(self._path, self._unpacked)
                self._fmu = fmpy.instantiate_fmu(
                    self._unpacked, self._model, "CoSimulation", logger=self._log
                )
            self._initialise()
        except Exception as error:  # FMPy raises plain Exceptions
            self._failure = f"cannot start {self._path}: {plain(str(error))}{self._said}"
            self.close()
            raise SetupError(self._failure) from error

    def exchange(self, seq: int, setpoint: Sequence[float], timeout: float) -> Reading:
        with self._running():
            self._set(setpoint)
            self._advance()
            values = {
                v.name: float(getattr(self._fmu, f"get{v.type}")([v.valueReference])[0])
                for v in self._read
            }
        return self._signals.reading(values)

    def apply(self, seq: int, setpoint: Sequence[float], timeout: float) -> None:
        with self._running():
            self._set(setpoint)

    def now(self) -> float:
        return self._start + self._steps * self._step

    def wait(self, until: float, timeout: float) -> None:
        if until == math.inf or self._failure:
            time.sleep(timeout)  # an idle controller freezes the model, and leaves the core free
            return
        deadline = time.monotonic() + timeout
        with self._running():
            while self.now() < until:
                self._advance()
                if time.monotonic() >= deadline:
                    break

    def resolution(self) -> Sequence[float | None]:
        whole = {index for variable, index in self._written if variable.type not in _FLOATS}
        return [1.0 if index in whole else None for index in range(len(self.wiring.inputs))]

    def close(self) -> None:
        fmu, self._fmu = self._fmu, None
        if fmu is not None:
            if not self._failure:  # FMI forbids terminating a model that has failed
                with suppress(FMICallException):
                    fmu.terminate()
            fmu.freeInstance()
        if self._unpacked:
            shutil.rmtree(self._unpacked, ignore_errors=True)

    def _initialise(self) -> None:
        simulation.apply_start_values(self._fmu, self._model, self.config.parameters)
        if self._model.fmiVersion == "2.0":
            self._fmu.setupExperiment(tolerance=self._tolerance, startTime=self._start)
            self._fmu.enterInitializationMode()
        else:
            self._fmu.enterInitializationMode(tolerance=self._tolerance, startTime=self._start)
        if self.wiring.start is not None:
            self._set(self.wiring.start)
        self._fmu.exitInitializationMode()

    def _set(self, setpoint: Sequence[float]) -> None:
        for variable, index in self._written:
            value = setpoint[index] if variable.type in _FLOATS else round(setpoint[index])
            getattr(self._fmu, f"set{variable.type}")([variable.valueReference], [value])

    def _advance(self) -> None:
        stop = self.config.stop_time
        self._ended = stop is not None and self.now() + self._step / 2 > stop
        if not self._ended:
            self._ended = self._do_step()
        if self._ended:
            raise PlantFinished(f"the model has ended, at {self.now():g} s")
        self._steps += 1

    def _do_step(self) -> bool:
        """Returns whether the model asks to end."""
        if self._model.fmiVersion != "2.0":
            return bool(self._fmu.doStep(self.now(), self._step)[1])
        try:
            self._fmu.doStep(self.now(), self._step)
        except FMICallException as error:
            if error.status == fmi2.fmi2Discard and self._fmu.getBooleanStatus(fmi2.fmi2Terminated):
                return True
            raise
        return False

    @contextmanager
    def _running(self) -> Iterator[None]:
        """After a failed call or its end, FMI allows a model no further step."""
        if self._ended:
            raise PlantFinished(f"the model has ended, at {self.now():g} s")
        if self._failure:
            raise SetupError(self._failure)
        self._said = ""
        try:
            yield
        except FMICallException as error:
            self._failure = (
                f"the model failed at {self.now():g} s: {error}{self._said} "
                "Narrow the inputs' limits or shorten 'step', then start the run again."
            )
            raise SetupError(self._failure) from error

    def _log(self, *arguments: Any) -> None:
        text = (arguments[-1] or b"").decode(errors="replace")
        self._said = f' It said: "{plain(text)}".'


def _describe(path: Path) -> Any:
    """Read the model's description, which runs none of its code."""
    if not path.is_file():
        raise SetupError(f"there is no file {path}. A relative path starts at the config.")
    try:
        # Many exporters bend the schema in ways that do no harm.
        model = fmpy.read_model_description(path, validate=False)
    except Exception as error:
        raise SetupError(f"{path} is not a readable FMU: {plain(str(error))}") from error
    if model.coSimulation is None or model.fmiVersion == "1.0":
        raise SetupError(f"{path} cannot run here. Export it for co-simulation, as FMI 2 or 3.")
    return model


def _is_number(variable: Any) -> bool:
    numeric = variable.type in _FLOATS or variable.type.startswith(("Int", "UInt", "Boolean"))
    return numeric and not variable.dimensions


def _is_free(variable: Any) -> bool:
    tunable = variable.causality == "parameter" and variable.variability == "tunable"
    return bool(tunable or variable.causality == "input")


def _check_parameter(variable: Any, value: object) -> None:
    """FMPy would cut 2.5 down to an integer without a word."""
    kinds = {"String": (str,), "Boolean": (bool,)} | dict.fromkeys(_FLOATS, (int, float))
    if type(value) not in kinds.get(variable.type, (int,)) and not variable.dimensions:
        raise SetupError(
            f"parameters: {shown(variable.name)} is of type {variable.type}, "
            f"so it cannot be {shown(value)}"
        )
