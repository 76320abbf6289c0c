"""Serve a plant on any link, as well or as badly as asked."""

import json
import math
import time
from collections import deque
from collections.abc import Callable
from typing import TextIO

from adapters import Reading, ReadingError
from adapters.plant_end import Absent, Cost, PlantEnd, Request
from adapters.readings import NoCost, Unusable
from sim.faults import Fault, Faults
from sim.responder import Responder

POLL = 0.1  # seconds between looks at whether to stop
PADDING = -1.2345678901234567e-100  # an output that takes over 20 bytes in any format


class Server:
    def __init__(
        self,
        end: PlantEnd,
        respond: Responder,
        faults: Faults,
        log: TextIO | None = None,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self._end, self._respond, self._faults = end, respond, faults
        self._log, self._clock = log, clock
        self._late: deque[tuple[float, Request, bytes]] = deque()  # by the time they are due
        self._overtaken: list[tuple[Request, bytes]] = []

    def step(self) -> None:
        """Send the late replies that are due, then answer a request if one comes soon."""
        while self._late and self._late[0][0] <= self._clock():
            self._end.send(*self._late.popleft()[1:])
        wait = self._late[0][0] - self._clock() if self._late else POLL
        request = self._end.receive(min(max(wait, 0.0), POLL))
        if request is None:
            return
        fault = self._faults.draw()
        if fault is Fault.IGNORE:
            self._record(request, fault, None)
            return
        cost = None
        try:
            if request.setpoint is None:
                reply = self._encode_position(request.seq, fault)
            else:
                reading = self._respond(request.setpoint)
                cost, reply = reading.cost, self._encode(request.seq, reading, fault)
        except ReadingError as error:
            reply = self._encode_error(request.seq, error)
        self._record(request, fault, cost)
        self._deliver(request, reply, fault)

    def _encode_position(self, seq: int, fault: Fault | None) -> bytes:
        if fault is Fault.ERROR:
            return self._end.encode_error(seq, "injected fault")
        return self._end.encode_position(seq, self._respond.position())

    def _encode_error(self, seq: int, error: ReadingError) -> bytes:
        """What a user's function gave is passed on, for the controller's trips and targets."""
        if isinstance(error, Unusable) and (error.cost is None or math.isinf(error.cost)):
            # An error reply would hide that the setpoint arrived.
            cost = Absent.COST if isinstance(error, NoCost) else error.cost or math.nan
            return self._end.encode_reading(seq, cost, error.outputs, error.applied)
        return self._end.encode_error(seq, str(error), error.outputs, error.applied, error.cost)

    def _encode(self, seq: int, reading: Reading, fault: Fault | None) -> bytes:
        cost: Cost = reading.cost
        outputs = reading.outputs
        match fault:
            case Fault.ERROR:
                return self._end.encode_error(seq, "injected fault")
            case Fault.NAN_COST:
                cost = math.nan
            case Fault.NULL_COST:
                cost = None
            case Fault.STRING_COST:
                cost = "overload"
            case Fault.MISSING_COST:
                cost = Absent.COST
            case Fault.OVERSIZE:
                padding = {f"pad{i}": PADDING for i in range(self._end.reply_limit // 20)}
                outputs = {**outputs, **padding}
        return self._end.encode_reading(seq, cost, outputs, reading.applied)

    def _deliver(self, request: Request, reply: bytes, fault: Fault | None) -> None:
        match fault:
            case Fault.LOSE:
                return
            case Fault.LATE:
                self._late.append((self._clock() + self._faults.late_by, request, reply))
                return
            case Fault.REORDER:
                self._overtaken.append((request, reply))
                return
            case Fault.MALFORMED:
                # A line keeps its end. JSON must not, or a cost cut short could pass for a reading.
                reply = reply[: len(reply) // 2] + (b"\n" if reply.endswith(b"\n") else b"")
            case Fault.DUPLICATE:
                self._end.send(request, reply)
        self._end.send(request, reply)
        while self._overtaken:
            self._end.send(*self._overtaken.pop())

    def _record(self, request: Request, fault: Fault | None, cost: float | None) -> None:
        if self._log is not None:
            if cost is not None and not math.isfinite(cost):
                cost = None  # JSON has no such numbers
            entry = {"seq": request.seq, "setpoint": request.setpoint, "cost": cost, "fault": fault}
            print(json.dumps(entry), file=self._log, flush=True)
