"""One measurement of a setpoint: apply it, let it settle, and average some readings."""

from collections.abc import Callable, Sequence

import numpy as np

from adapters import LinkError, Reading, ReadingError
from reszo_online.config.tables import Loop
from reszo_online.controller.link import Link

RETRIES = 3  # failures in a row that an average rides out


class Meter:
    def __init__(
        self, loop: Loop, link: Link, spare_seq: Callable[[], int], wait: Callable[[float], None]
    ) -> None:
        """`wait` takes a time on the plant's clock, and serves commands until then."""
        self._loop, self._link, self._spare_seq, self._wait = loop, link, spare_seq, wait
        self._averaging = loop.average > 1 or loop.average_time > 0
        self._settle = loop.settle

    def measure(self, seq: int, setpoint: Sequence[float]) -> Reading:
        if self._settle:
            self._link.prepare(seq, setpoint)
            self._wait(self._link.now() + self._settle)
            seq = self._spare_seq()
        if self._averaging:
            return self._average(seq, setpoint)
        return self._link.read(seq, setpoint)

    def _average(self, seq: int, setpoint: Sequence[float]) -> Reading:
        link, loop, mean, failures = self._link, self._loop, _Mean(), 0
        began = link.now()
        while True:
            try:
                mean.add(link.read(seq, setpoint))
                failures = 0
            except (LinkError, ReadingError):
                failures += 1
                if failures > RETRIES:
                    raise
            elapsed = link.now() - began  # negative if a simulator has started again
            if mean.count >= loop.average and not 0 <= elapsed < loop.average_time * (1 - 1e-9):
                return mean.reading()
            self._wait(began)  # no wait, but a chance for commands
            seq = self._spare_seq()


class _Mean:
    """Running means, since a long average has any number of readings."""

    def __init__(self) -> None:
        self.count = 0
        self._cost = 0.0
        self._outputs: dict[str, tuple[int, float]] = {}
        self._applied: Sequence[float] | None = None

    def add(self, reading: Reading) -> None:
        self.count += 1
        self._cost = _step(self._cost, reading.cost, self.count)
        for name, value in reading.outputs.items():
            count, mean = self._outputs.get(name, (0, 0.0))
            self._outputs[name] = count + 1, _step(mean, value, count + 1)
        if reading.applied is not None:
            before = reading.applied if self._applied is None else self._applied
            self._applied = np.vectorize(_step)(before, reading.applied, self.count).tolist()

    def reading(self) -> Reading:
        outputs = {name: mean for name, (_, mean) in self._outputs.items()}
        return Reading(self._cost, outputs, self._applied)


def _step(mean: float, value: float, count: int) -> float:
    return value if count == 1 else mean + (value / count - mean / count)  # cannot overflow
