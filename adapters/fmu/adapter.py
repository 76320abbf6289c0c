"""The adapter contract, on a model that runs in a thread of its own."""

import math
import time
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from pydantic import Field

from adapters.contract import Adapter, Reading, ReadingError, SetupError, Wiring
from adapters.fmu.description import Description, Scalar, Signal
from adapters.fmu.instance import Instance
from adapters.fmu.worker import Worker
from adapters.signals import Signals, SignalsConfig, clock_tick, require_start
from adapters.wording import shown

BATCH = 0.02  # real seconds of steps in a wait, before the trips see them
CLOSE_WAIT = 1.0  # seconds for a step that was interrupted to end


class FmuConfig(SignalsConfig):
    path: str = Field(description="The .fmu file, relative to the config.")
    step: float | None = Field(
        None, gt=0, description="Model seconds per communication step. By default, the model's own."
    )
    stop_time: float | None = Field(None, description="The model time at which the run ends.")
    parameters: dict[str, Scalar | list[Any]] = Field(
        default_factory=dict, description="Start values for the model's variables, by name."
    )
    readback: bool = Field(
        False, description="Let an input with no `start` begin at the model's own start value."
    )


class FmuAdapter(Adapter[FmuConfig]):
    """Each reading advances the model by one step. A step that is interrupted runs to its end."""

    Config = FmuConfig
    owns_clock = True

    def __init__(self, config: FmuConfig, wiring: Wiring) -> None:
        super().__init__(config, wiring)
        model = self._description = Description(wiring.folder / config.path, config.parameters)
        self._signals = Signals(config, wiring)
        self._written: dict[Signal, int] = {}  # each with its input's place in a setpoint
        for name, index in self._signals.written.items():
            signal = model.signal("inputs", name, written=True)
            if self._written.setdefault(signal, index) != index:
                raise SetupError(f"two inputs drive {shown(name)}, one by an alias. Keep one.")
        self._read = {
            name: model.signal(key, name, written=False)
            for name, key in self._signals.read().items()
        }
        if not config.readback:
            require_start(wiring, "or set readback = true to begin at the model's own")
        self._step = model.step(config.step)
        self._tick = clock_tick(self._step)
        self._instance = Instance(model, self._step, config.stop_time)
        self._worker: Worker | None = None
        self._unseen: deque[dict[str, float]] = deque()  # steps that the trips have yet to see

    def hazards(self) -> list[str]:
        wiring, found = self.wiring, list(self._description.hazards(self._step))
        for signal, index in self._written.items():
            bounds = wiring.bounds[index] if wiring.bounds else (-math.inf, math.inf)
            unit = wiring.units[index] if wiring.units else ""
            found += self._description.input_hazards(wiring.inputs[index], signal, bounds, unit)
        return found

    def open(self) -> None:
        start = self.wiring.start
        if start is None:
            start = [math.nan] * len(self.wiring.inputs)
        self._instance = Instance(self._description, self._step, self.config.stop_time)
        self._worker = Worker()
        try:
            self._run(lambda: self._instance.start(self._by_signal(start)))
        except BaseException:
            self.close()
            raise

    def exchange(self, seq: int, setpoint: Sequence[float], timeout: float) -> Reading:
        inputs = self._by_signal(setpoint)

        def step() -> None:
            self._instance.write(inputs)
            self._unseen.append(self._instance.advance(self._read))

        self._run(step, keep=1)
        applied = self._limited(setpoint)
        try:
            reading = self._signals.reading(self._unseen.pop())
        except ReadingError as error:
            error.applied = applied or list(setpoint)
            raise
        return replace(reading, applied=applied) if applied else reading

    def apply(self, seq: int, setpoint: Sequence[float], timeout: float) -> list[float] | None:
        inputs = self._by_signal(setpoint)
        self._run(lambda: self._instance.write(inputs))
        return self._limited(setpoint)

    def readable(self) -> Sequence[bool]:
        return [self.config.readback] * len(self.wiring.inputs)

    def read_position(self, seq: int, timeout: float) -> Sequence[float]:
        if not self.config.readback:
            return super().read_position(seq, timeout)
        self._run(lambda: None)  # a write that was interrupted ends first
        position: dict[int, float] = {}
        for signal, index in self._written.items():
            position.setdefault(index, self._instance.held(signal))
        return list(position.values())

    def now(self) -> float:
        return self._instance.steps * self._tick

    def wait(self, until: float, timeout: float) -> None:
        if until == math.inf or self._instance.failure:
            self._report()
            time.sleep(timeout)  # an idle controller freezes the model, and leaves the core free
            return
        deadline = time.monotonic() + timeout

        def steps() -> None:
            end = min(deadline, time.monotonic() + BATCH)
            while self.now() < until:
                self._unseen.append(self._instance.advance(self._read))
                if time.monotonic() >= end:
                    break

        while self.now() < until:
            self._run(steps)
            if time.monotonic() >= deadline:
                break

    def resolution(self) -> Sequence[float | None]:
        whole = {index for signal, index in self._written.items() if signal.whole}
        return [1.0 if index in whole else None for index in range(len(self.wiring.inputs))]

    def close(self) -> None:
        worker, self._worker = self._worker, None
        if worker:
            worker.stop(self._instance.free, CLOSE_WAIT)

    def _run(self, job: Callable[[], None], keep: int = 0) -> None:
        """Run a job, and show the trips every step but the last `keep`."""
        assert self._worker is not None
        try:
            self._worker.run(job)
        except Exception:
            self._report()
            raise
        self._report(keep)

    def _report(self, keep: int = 0) -> None:
        while len(self._unseen) > keep:
            self._signals.report_stray(self._unseen.popleft())

    def _by_signal(self, setpoint: Sequence[float]) -> dict[Signal, float]:
        return {signal: float(setpoint[index]) for signal, index in self._written.items()}

    def _limited(self, setpoint: Sequence[float]) -> list[float] | None:
        """What the model got, if a variable's type could not hold its value."""
        applied = list(setpoint)
        for signal, index in self._written.items():
            if abs((value := signal.nearest(setpoint[index])) - setpoint[index]) > 0.5:
                applied[index] = float(value)
        return None if applied == list(setpoint) else applied
