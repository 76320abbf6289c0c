"""A plant, its link and its sensors, with the faults of each. It knows where it really is."""

import math
from collections import deque
from collections.abc import Callable, Sequence
from random import Random
from typing import Any

from adapters import Adapter, LinkError, Reading, ReadingError, Wiring
from adapters.contract import Applied, PlantAbsent
from sim.safety.promises import Promises
from sim.safety.scenario import Scenario

# A fault lasts for some exchanges, and one of each group can be present at a time.
FAULTS = {
    "link": ("request lost", "reply lost", "reply late", "absent", "hung", "flaky"),
    "actuator": ("refuses", "refuses, says where", "refuses, says so", "takes some", "manual"),
    "sensor": ("error", "error, says where", "error with outputs", "no heat", "heat is NaN"),
    "process": ("hot", "over range", "cost spike"),
    "beam": ("beam off",),
    "readback": ("readback error",),
}
_HEAT = {"hot": 90.0, "over range": math.inf}


class Plant:
    def __init__(
        self, scenario: Scenario, promises: Promises, rng: Random, spend: Callable[[float], None]
    ) -> None:
        """`spend` lets so many seconds pass, in which anything may happen."""
        self.scenario, self._promises, self._rng, self._spend = scenario, promises, rng, spend
        self.x = [axis.start for axis in scenario.axes]
        self._optimum = [rng.uniform(-3.5, 3.5) for _ in self.x]
        self.faults: dict[str, tuple[str, int]] = {}  # by group, with the exchanges left
        self._fed: float | None = None  # when the running watchdog last saw a setpoint
        self._late: deque[tuple[int, list[float], Reading | ReadingError]] = deque()
        self._wiring = Wiring([])
        self.moves_shown = [0] * len(self.x)  # by `applied`, in this run

    def connect(self, wiring: Wiring) -> None:
        self._wiring = wiring
        self._late.clear()

    def run_watchdog(self) -> None:
        seconds, fed = self.scenario.watchdog, self._fed
        if seconds and fed is not None and self._promises.now - fed > seconds:
            self._fed = None
            self.reset()
            self._promises.watchdog_acted()

    def stop_watchdog(self) -> None:
        self._fed = None

    def reset(self) -> None:
        for i, axis in enumerate(self.scenario.axes):
            self.x[i] = self.x[i] if axis.safe is None else axis.safe

    def take(
        self, seq: int, setpoint: list[float], timeout: float, measuring: bool
    ) -> Reading | None:
        """Raises what an adapter does."""
        promises, read = self._promises, measuring or not self.scenario.write_only
        promises.sent(seq, setpoint, self.x)
        faults = self._begin(timeout)
        self._fed, actuator = promises.now, faults.get("actuator")
        taken = [not actuator or (actuator == "takes some" and i > 0) for i in range(len(self.x))]
        before, self.x = (
            self.x,
            [new if yes else old for new, old, yes in zip(setpoint, self.x, taken, strict=True)],
        )
        promises.taken(taken, setpoint)
        reply = self._reply(faults, taken, read)
        if faults.get("link") == "reply late" and reply:
            self._late.append((seq, setpoint, reply))
        self._end(faults, timeout)
        # A bare error says nothing of the sensors, unless a reading was asked for.
        promises.answered(setpoint, reply, measuring or bool(reply and reply.outputs))
        if isinstance(reply, ReadingError):
            raise reply
        if reply and reply.applied:
            for i, (old, new) in enumerate(zip(before, self.x, strict=True)):
                self.moves_shown[i] += abs(new - old) > 20 * self.scenario.noise
        return reply

    def locate(self, seq: int, timeout: float) -> list[float]:
        self._promises.asked(seq)
        faults = self._begin(timeout)
        where = self._where(only_readable=True)
        self._end(faults, timeout)
        if "readback" in faults:
            raise ReadingError("the encoder failed")
        self._promises.located(where)
        return where

    def deliver_late_replies(self) -> None:
        while self._late:
            seq, setpoint, reply = self._late.popleft()
            self._promises.stray(setpoint, reply)
            self._wiring.report_stray(reply.outputs, reply.cost)
            if isinstance(reply, Reading) or reply.applied:
                self._wiring.report_late(seq, reply.applied)

    def _begin(self, timeout: float) -> dict[str, str]:
        """The faults of this exchange. Raises if the request does not arrive."""
        faults = {group: name for group, (name, _) in self.faults.items()}
        if faults:
            self.faults = {g: (name, n - 1) for g, (name, n) in self.faults.items() if n > 1}
            if faults.get("link") == "flaky":
                faults["link"] = self._rng.choice(["", "", "request lost", "reply lost"])
            self._promises.disturbed(*faults.values())
        match faults.get("link"):
            case "absent":
                self._spend(self.scenario.latency)
                raise PlantAbsent("nothing is there", sent=False)
            case "request lost" | "hung" as fault:
                self._spend(8.0 if fault == "hung" else timeout)
                raise LinkError("no reply")
        self.deliver_late_replies()
        return faults

    def _end(self, faults: dict[str, str], timeout: float) -> None:
        if faults.get("link") or timeout < self.scenario.latency:
            self._spend(timeout)
            raise LinkError("no reply")
        self._spend(self.scenario.latency)

    def _reply(
        self, faults: dict[str, str], taken: list[bool], read: bool
    ) -> Reading | ReadingError | None:
        actuator, sensor, process = (faults.get(key) for key in ("actuator", "sensor", "process"))
        outputs = {"heat": _HEAT.get(process or "", 20.0), "beam": float("beam" not in faults)}
        if sensor == "no heat":
            del outputs["heat"]
        elif sensor == "heat is NaN":
            outputs["heat"] = math.nan
        if actuator == "refuses, says where":
            return ReadingError("refused", applied=self._where())
        if actuator in ("refuses, says so", "takes some"):
            return ReadingError("refused", sent=taken)
        # Until `applied` has followed some moves, ignoring a setpoint would look like an offset.
        if actuator == "refuses" or (actuator and not (read and min(self.moves_shown) >= 3)):
            return ReadingError("refused")
        if not read:
            return None
        if sensor and sensor.startswith("error"):
            return ReadingError(
                "the meter failed",
                outputs if sensor == "error with outputs" else {},
                applied=self._where() if sensor == "error, says where" else None,
            )
        misses = map(
            lambda axis, *pair: axis.distance(*pair), self.scenario.axes, self.x, self._optimum
        )
        cost = sum(miss**2 for miss in misses) + self._rng.gauss(0, 0.01)
        cost += 1000 * (process == "cost spike" and self.scenario.cost_trip)
        return Reading(cost, outputs, self._where() if self.scenario.echoes else None)

    def _where(self, only_readable: bool = False) -> list[float]:
        noise = self.scenario.noise
        return [
            x + self._rng.uniform(-noise, noise) if axis.readable or not only_readable else math.nan
            for x, axis in zip(self.x, self.scenario.axes, strict=True)
        ]


def adapter_for(
    plant: Plant,
    promises: Promises,
    before_call: Callable[[], None],
    spend: Callable[[float], None],
) -> type[Adapter[Any]]:
    class Modelled(Adapter[Any]):
        def open(self) -> None:
            plant.connect(self.wiring)

        def exchange(self, seq: int, setpoint: Sequence[float], timeout: float) -> Reading:
            before_call()
            reading = plant.take(seq, list(setpoint), timeout, measuring=True)
            assert reading
            return reading

        def apply(self, seq: int, setpoint: Sequence[float], timeout: float) -> Applied:
            before_call()
            return plant.take(seq, list(setpoint), timeout, measuring=False)

        def readable(self) -> list[bool]:
            return [axis.readable for axis in plant.scenario.axes]

        def read_position(self, seq: int, timeout: float) -> list[float]:
            before_call()
            return plant.locate(seq, timeout)

        def now(self) -> float:
            return promises.now

        def wait(self, until: float, timeout: float) -> None:
            before_call()
            spend(max(1e-9, min(until - promises.now, timeout)))
            if "link" not in plant.faults:
                plant.deliver_late_replies()

    return Modelled
