"""A running model, called only as the FMI standard allows. All calls come from one thread."""

import math
import shutil
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import chdir, contextmanager, suppress
from typing import Any

import fmpy
from fmpy import fmi2
from fmpy.fmi1 import FMICallException

from adapters.contract import PlantFinished, SetupError
from adapters.fmu.description import Description, Signal, is_structural
from adapters.wording import plain


class Instance:
    def __init__(self, description: Description, step: float, stop_time: float | None) -> None:
        self._description, self._step, self._stop_time = description, step, stop_time
        self._version_2 = description.model.fmiVersion == "2.0"
        self._start = float(description.experiment.startTime or 0)
        self.steps = 0
        self.failure = ""
        # What each driven variable holds. FMI forbids reading between a write and the next step.
        self._inputs: dict[Any, list[float]] = {}
        self._fmu: Any = None
        self._unpacked: str | None = None
        self._said = ""  # the model's last log message
        self._ended = self._fatal = False

    def start(self, inputs: Mapping[Signal, float]) -> None:
        """An input that is NaN keeps the model's own start value."""
        path, model = self._description.path, self._description.model
        self._unpacked = tempfile.mkdtemp(prefix="reszo-fmu-")
        try:
            with chdir("."):  # FMPy leaves us in the model's folder if its binary fails to load
                fmpy.extract(path, self._unpacked)
                self._fmu = fmpy.instantiate_fmu(
                    self._unpacked, model, "CoSimulation", logger=self._log
                )
            self._initialise(inputs)
        except Exception as error:  # FMPy raises plain Exceptions
            raise self._fail(
                f"cannot start {path}: {plain(str(error))}{self._said}", error
            ) from error

    def held(self, signal: Signal) -> float:
        return float(self._inputs[signal.variable][signal.index])

    def write(self, inputs: Mapping[Signal, float]) -> None:
        with self._running():
            self._write(inputs)

    def advance(self, outputs: Mapping[str, Signal]) -> dict[str, float]:
        """Take one step, and read these."""
        with self._running():
            stop = self._stop_time
            self._ended = stop is not None and self._time + self._step / 2 > stop
            if self._ended or self._do_step():
                self._ended = True
                raise self._finished()
            self.steps += 1
            return {name: float(self._get(s)[s.index]) for name, s in outputs.items()}

    def free(self) -> None:
        fmu, self._fmu = self._fmu, None
        try:
            # FMI forbids terminating a model that has failed, and any call after a fatal error.
            if fmu is not None and not self._fatal:
                if not self.failure:
                    with suppress(FMICallException):
                        fmu.terminate()
                fmu.freeInstance()
        finally:
            if self._unpacked:
                shutil.rmtree(self._unpacked, ignore_errors=True)

    @property
    def _time(self) -> float:
        return self._start + self.steps * self._step

    def _initialise(self, inputs: Mapping[Signal, float]) -> None:
        fmu, values = self._fmu, self._description.start_values
        if structural := [variable for variable in values if is_structural(variable)]:
            fmu.enterConfigurationMode()
            for variable in structural:
                self._set(variable, values[variable])
            fmu.exitConfigurationMode()
        for variable in values:
            if not is_structural(variable):
                self._set(variable, values[variable])
        tolerance = float(self._description.experiment.tolerance or 0) or None
        if self._version_2:
            fmu.setupExperiment(tolerance=tolerance, startTime=self._start)
            fmu.enterInitializationMode()
        else:
            fmu.enterInitializationMode(tolerance=tolerance, startTime=self._start)
        for signal, value in inputs.items():
            if signal.size > 1 or math.isnan(value):
                self._inputs[signal.variable] = self._get(signal)
        self._write({signal: value for signal, value in inputs.items() if not math.isnan(value)})
        fmu.exitInitializationMode()

    def _write(self, inputs: Mapping[Signal, float]) -> None:
        for signal, value in inputs.items():
            self._inputs.setdefault(signal.variable, [0.0])[signal.index] = signal.nearest(value)
        for variable in dict.fromkeys(signal.variable for signal in inputs):
            self._set(variable, self._inputs[variable])

    def _set(self, variable: Any, values: list[Any]) -> None:
        getattr(self._fmu, f"set{self._type(variable)}")([variable.valueReference], values)

    def _get(self, signal: Signal) -> list[float]:
        variable, count = signal.variable, [signal.size] if signal.size > 1 else []
        getter = getattr(self._fmu, f"get{self._type(variable)}")
        return list(getter([variable.valueReference], *count))

    def _type(self, variable: Any) -> str:
        if variable.type == "Enumeration":
            return "Integer" if self._version_2 else "Int64"
        return str(variable.type)

    def _do_step(self) -> bool:
        """Returns whether the model asks to end."""
        if not self._version_2:
            return bool(self._fmu.doStep(self._time, self._step)[1])
        try:
            self._fmu.doStep(self._time, self._step)
        except FMICallException as error:
            if error.status == fmi2.fmi2Discard and self._fmu.getBooleanStatus(fmi2.fmi2Terminated):
                return True
            raise
        return False

    @contextmanager
    def _running(self) -> Iterator[None]:
        """After a failed call or its end, FMI allows a model no further step."""
        if self._ended:
            raise self._finished()
        if self.failure:
            raise SetupError(self.failure)
        self._said = ""
        try:
            yield
        except FMICallException as error:
            raise self._fail(
                f"the model failed at {self._time:g} s: {error}{self._said} "
                "Narrow the inputs' limits or shorten 'step', then start the run again.",
                error,
            ) from error

    def _finished(self) -> PlantFinished:
        return PlantFinished(f"the model has ended, at {self._time:g} s")

    def _fail(self, message: str, error: Exception) -> SetupError:
        self.failure = message
        self._fatal = getattr(error, "status", None) == fmi2.fmi2Fatal  # as in FMI 3
        return SetupError(message)

    def _log(self, *arguments: Any) -> None:
        text = (arguments[-1] or b"").decode(errors="replace")
        self._said = f' It said: "{plain(text)}".'
