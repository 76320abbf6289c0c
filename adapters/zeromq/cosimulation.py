"""A link to a simulator that owns the clock: at each step it asks, and blocks for the answer."""

import time
from collections.abc import Callable, Sequence

import zmq

from adapters.contract import (
    Adapter,
    LinkError,
    PlantFinished,
    Reading,
    ReadingError,
    SetupError,
    Wiring,
)
from adapters.links.trace import trace
from adapters.signals import require_start
from adapters.zeromq import rosco
from adapters.zeromq.callers import REMEMBERED, Callers
from adapters.zeromq.codec import Malformed
from adapters.zeromq.curve import load_keys
from adapters.zeromq.dialect import Caller, CosimulationConfig, Dialect, Fields, Step
from adapters.zeromq.sockets import SLICE, Listener, endpoint, milliseconds
from adapters.zeromq.timeline import Timeline
from adapters.zeromq.turbines import SharedId, YawDrive


class CosimulationAdapter(Adapter[CosimulationConfig]):
    """The request that ends a call is answered by the next call.

    So the simulator stands still while the controller thinks, each of its steps can be a cycle,
    and a run does not depend on how fast either side is.
    """

    Config = CosimulationConfig
    owns_clock = must_answer = True

    def __init__(self, config: CosimulationConfig, wiring: Wiring) -> None:
        super().__init__(config, wiring)
        self._address = endpoint(config.bind, bind=True, folder=wiring.folder)
        self._keys = load_keys(config.curve, wiring.folder)
        self._dialect = Dialect(config, wiring)
        require_start(wiring, "which the simulator gets if it calls before the first setpoint")
        self._timeline = Timeline(self._dialect.callers)
        self._listener: Listener | None = None
        self._held = None if wiring.start is None else list(wiring.start)
        self._request: bytes | None = None  # kept until it is dealt with, against interruptions
        self._latest: dict[Caller, Fields] = {}
        self._unreported = False  # the trips have not seen the latest request
        self._waiting: list[Caller] = []  # the one caller, if any, whose request is unanswered
        self._finished: set[Caller] = set()
        self._first_id: float | None = None
        self._everyone = Callers()
        self._shared_ids: dict[float | None, SharedId] = {}
        self._yaw_drives = {
            caller: (index, YawDrive("the turbine" if caller is None else f"turbine {caller}"))
            for caller in self._dialect.callers
            if self._dialect.is_rosco
            and (index := self._dialect.driver(rosco.YAW, caller)) is not None
        }
        self._step_timeout = 0.0  # the longest that the controller has allowed for a step
        self._conflict = ""  # why the callers cannot be told apart
        self._refused = False
        self._complaint = ""

    def hazards(self) -> list[str]:
        return list(self._dialect.hazards())

    def open(self) -> None:
        self._listener = Listener(zmq.REP, self._address, self._keys)
        self._socket = self._listener.socket

    def exchange(self, seq: int, setpoint: Sequence[float], timeout: float) -> Reading:
        self._hold(setpoint, timeout)
        timeline = self._timeline
        came = self._serve(lambda: timeline.measured() or timeline.restarted, timeout)
        self._refuse_conflict()
        if timeline.restarted:
            self._report()
            timeline.restarted = False
            raise LinkError("the simulator's time went back, so this setpoint has not settled")
        if not came:
            raise self._silence(timeout)
        self._unreported = False
        try:
            return self._dialect.reading(timeline.take())
        except ReadingError as error:
            error.applied = list(setpoint)
            raise

    def apply(self, seq: int, setpoint: Sequence[float], timeout: float) -> None:
        self._hold(setpoint, timeout)
        self._report()
        self._answer_waiting()
        came = self._serve(self._timeline.in_force, timeout)
        self._refuse_conflict()
        if not came:
            raise self._silence(timeout)
        self._timeline.restarted = False  # settling is counted from here

    def now(self) -> float:
        return self._timeline.now

    def wait(self, until: float, timeout: float) -> None:
        if self._held is None:
            time.sleep(timeout)  # with nothing to answer, requests stay in the socket
        else:
            self._serve(lambda: self._timeline.now >= until, timeout)
            self._report()

    def close(self) -> None:
        if self._listener is None:
            return
        try:
            if self._ended():
                self._await_last_calls()
            elif not self._waiting and self._held is not None:
                self._receive(0.0)
            self._answer_waiting()
        finally:
            self._listener.close()
            self._listener = None

    def _await_last_calls(self) -> None:
        """The run has ended with the listed callers, but others would wait for ever."""
        heard = time.monotonic()
        shared = any(detector.found for detector in self._shared_ids.values())  # so uncounted
        while shared or self._everyone.expected():
            if (left := heard + self._step_timeout - time.monotonic()) <= 0:
                return
            if self._receive(min(left, SLICE)):
                self._answer_waiting()
                heard = time.monotonic()

    def _ended(self) -> bool:
        return len(self._finished) == len(self._dialect.callers)

    def _hold(self, setpoint: Sequence[float], timeout: float) -> None:
        self._complaint, self._step_timeout = "", max(self._step_timeout, timeout)
        if (values := list(setpoint)) != self._held:
            self._timeline.new_setpoint()
            self._held = values

    def _serve(self, done: Callable[[], bool], timeout: float) -> bool:
        """Answer requests until `done()`, or for `timeout` seconds. Returns whether it is done."""
        deadline, left = time.monotonic() + timeout, max(timeout, 0.0)
        while True:
            if self._ended():
                raise PlantFinished("the simulation has ended")
            if done():
                return True
            self._report()
            if self._waiting:
                self._answer_waiting()
            elif left < 0:
                return False
            else:
                self._receive(min(left, SLICE))
                left = deadline - time.monotonic()

    def _receive(self, timeout: float) -> bool:
        """Returns whether a request came."""
        if self._request is None:
            events = self._socket.poll(milliseconds(timeout), zmq.POLLIN | zmq.POLLOUT)
            if not events:
                return False
            # If a reply is owed, an interruption has lost its request. It passes as malformed.
            self._request = b"".join(self._socket.recv_multipart()) if events & zmq.POLLIN else b""
        trace("zmq", "<", self._request.rstrip(b"\0"))
        self._take(self._request)
        self._request = None
        return True

    def _take(self, request: bytes) -> None:
        """Only an ordinary step is left waiting; the rest are answered now."""
        callers = self._dialect.callers
        try:
            step = self._dialect.decode(request)
        except Malformed as problem:
            self._complaint = f"; a request came that {problem}"
            self._reply(callers[0], stranger=len(callers) > 1)
            if len(callers) == 1:
                self._dialect.report_stray({callers[0]: problem.fields})
            return
        self._everyone.heard(step.id, last=step.last)
        shared = self._dialect.is_rosco and self._shares_id(step)
        if self._is_stranger(step):
            self._reply(callers[0], stranger=True)
            return
        caller = int(step.id or 0) if self.config.ids else None
        if shared:
            self._conflict = (
                f"several turbines call {self._address} with ZMQ_ID = {step.id:g}. Give each its "
                "own ZMQ_ID in its DISCON.IN, and list those to control, as in ids = [1, 2]."
            )
        if self._held and caller in self._yaw_drives:
            index, drive = self._yaw_drives[caller]
            drive.observe(step.fields, self._held[index])
        self._latest[caller], self._unreported = step.fields, True
        if step.last:
            self._finished.add(caller)
            self._reply(caller)
            self._report()
            return
        self._finished.discard(caller)
        at = step.time
        if at is None:
            at = self._timeline.time_of(caller) + (self.config.step or 0.0)
        self._timeline.asked(caller, at, step.fields)
        self._waiting = [caller]

    def _report(self) -> None:
        if self._unreported:
            self._unreported = False
            self._dialect.report_stray(self._latest)

    def _is_stranger(self, step: Step) -> bool:
        if self.config.ids:
            if step.id not in self.config.ids:
                self._complaint = f"; caller {step.id:g} came, which 'ids' does not list"
            return step.id not in self.config.ids
        if self._first_id is None:
            self._first_id = step.id
        if step.id != self._first_id:
            ids = f"{self._first_id:g}, {step.id:g}"
            self._conflict = (
                f"several callers use {self._address}, with {self._dialect.config.id} = {ids}. "
                f"List those to control in [adapter], as in ids = [{ids}]."
            )
        return step.id != self._first_id

    def _shares_id(self, step: Step) -> bool:
        if step.id not in self._shared_ids and len(self._shared_ids) >= REMEMBERED:
            return False
        detector = self._shared_ids.setdefault(step.id, SharedId())
        detector.observe(step.fields)
        return detector.found

    def _refuse_conflict(self) -> None:
        """Only once: the fault that follows must still be able to answer them all."""
        if self._conflict and not self._refused:
            self._refused = True
            raise SetupError(self._conflict)

    def _answer_waiting(self) -> None:
        if self._waiting:
            (caller,) = self._waiting
            sent, self._waiting = self._reply(caller), []
            if sent:
                self._timeline.answered(caller)

    def _reply(self, caller: Caller, *, stranger: bool = False) -> bool:
        """False if a call that was interrupted had sent the reply already."""
        assert self._held is not None
        reply = self._dialect.encode(self._held, caller, stranger=stranger)
        try:
            self._socket.send(reply)
            trace("zmq", ">", reply)
        except zmq.ZMQError as error:
            if error.errno != zmq.EFSM:
                raise
            return False
        return True

    def _silence(self, timeout: float) -> LinkError:
        who = f"each of the callers {self.config.ids}" if self.config.ids else "the simulator"
        return LinkError(
            f"no new step from {who} on {self._address} within {timeout:g} s{self._complaint}"
        )
