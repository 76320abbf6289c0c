"""The reference plant, which modbus.c and the IOC's records implement too.

An input's readback follows it, but never past CLAMP. Its output is twice the readback, plus one.
One input refuses every write, and one takes time to arrive. Each write of input 0 is printed.
"""

import time

LOCKED, SLOW, INPUTS = 10, 11, 12
CLAMP = 80.0
TRAVEL = 0.15  # seconds


class Plant:
    def __init__(self) -> None:
        self._setpoints = [0.0] * INPUTS
        self._slow, self._arrival = 0.0, 0.0

    def write(self, index: int, value: float) -> bool:
        """False if it is refused."""
        if index == LOCKED:
            return False
        if index == 0:
            print(f"wrote {value:g}", flush=True)
        if index == SLOW and value != self._setpoints[SLOW]:
            self._slow, self._arrival = self.readback(SLOW), time.monotonic() + TRAVEL
        self._setpoints[index] = value
        return True

    def readback(self, index: int) -> float:
        if index == SLOW and time.monotonic() < self._arrival:
            return self._slow
        return min(self._setpoints[index], CLAMP)

    def output(self, index: int) -> float:
        return 2 * self.readback(index) + 1
