"""The plant behind every simulated device: a solar panel on a tilting mount, and its load."""

import math
import random
import time
from collections.abc import Callable

RANGES = {"voltage": (0.0, 60.0), "tilt": (0.0, 90.0)}  # that the equipment accepts
UNITS = {"voltage": "V", "tilt": "deg", "panel_voltage": "V", "current": "A", "temperature": "C"}
LAG, NOISE = 0.1, 0.2  # seconds and watts

OPEN_CIRCUIT, KNEE = 55.0, 4.5  # volts
SHORT_CIRCUIT = 6.2  # amperes
BEST_TILT = 35.0  # degrees
AMBIENT, THERMAL_LAG = 35.0, 3.0  # °C and seconds
HEATING = {True: 0.1, False: 0.4}  # °C per watt, with the load's fan on and off


class Panel:
    """It gives 249 W at 44.3 V and 35°. The load then runs at 60 °C, or at 135 °C with no fan."""

    def __init__(
        self,
        lag: float = LAG,
        noise: float = NOISE,
        seed: int = 0,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self.setpoint = {"voltage": 30.0, "tilt": 10.0}
        self.fan = True
        self._actual = dict(self.setpoint)
        self._lag, self._noise, self._random = lag, noise, random.Random(seed)
        self._clock, self._time = clock, clock()
        self._temperature = self._steady_temperature()

    def set(self, name: str, value: float) -> bool:
        """False if the value is out of range, and so is refused."""
        low, high = RANGES[name]
        if not low <= value <= high:
            return False
        self._advance()
        self.setpoint[name] = value
        return True

    def set_fan(self, on: bool) -> None:
        self._advance()
        self.fan = on

    def measure(self, name: str) -> float:
        """One of panel_voltage, current, power and temperature."""
        self._advance()
        voltage, error = self._actual["voltage"], self._random.gauss(0, self._noise)
        return {
            "panel_voltage": voltage,
            "current": self._current() + error / 44,
            "power": voltage * self._current() + error,
            "temperature": self._temperature + error / 4,
        }[name]

    def _current(self) -> float:
        light = math.cos(math.radians(self._actual["tilt"] - BEST_TILT)) ** 2
        diode = math.exp((self._actual["voltage"] - OPEN_CIRCUIT) / KNEE)
        return SHORT_CIRCUIT * light * max(0.0, 1 - diode)

    def _steady_temperature(self) -> float:
        return AMBIENT + HEATING[self.fan] * self._actual["voltage"] * self._current()

    def _advance(self) -> None:
        before, self._time = self._time, self._clock()
        elapsed = self._time - before
        remains = math.exp(-elapsed / self._lag) if self._lag else 0.0
        for name, target in self.setpoint.items():
            self._actual[name] = target + (self._actual[name] - target) * remains
        steady = self._steady_temperature()
        self._temperature = steady + (self._temperature - steady) * math.exp(-elapsed / THERMAL_LAG)
