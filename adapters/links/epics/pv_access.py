"""pvAccess, on p4p."""

import threading
from collections.abc import Callable, Iterable
from typing import Any

from adapters.links import sockets
from adapters.links.base import require
from adapters.links.epics.client import Client, Done, Reply
from adapters.wording import shown

# EPICS Base's server accepts no client for 6 s after one has left during the handshake. A client
# that searched anew every second would keep it so for ever. So a search gets this long to end.
LINGER = 10.0  # seconds


class PvAccess(Client):
    def __init__(self) -> None:
        super().__init__()
        self._p4p = require("p4p.client.raw", "epics")
        request = self._p4p.Context.makeRequest
        self._get_request = request("field(value,alarm,timeStamp)")
        self._put_requests = request("field(value)"), request("field(value)record[block=true]")
        self._context: Any = None
        self._monitors: dict[str, Any] = {}
        self._operations: dict[object, Any] = {}  # one is cancelled when nothing refers to it
        self._finished: list[object] = []
        self._fields: dict[str, str] = {}
        self._earlier: set[tuple[int, str]] = set()
        self._counted = 0  # the PVs that were up when the servers were last looked for
        self._servers: set[str] = set()

    def open(self, pvs: Iterable[str]) -> None:
        self._earlier, self._counted = sockets.connections(), 0
        self._context = self._p4p.Context("pva", useenv=True, nt=False)
        monitors = self._monitors
        for pv in pvs:
            # A monitor is p4p's only word on a connection. An alarm seldom changes.
            monitors[pv] = self._context.monitor(
                pv, lambda pv=pv: self._watch(monitors, pv), "field(alarm)"
            )
            self._watch(monitors, pv)

    def describe(self, pv: str, done: Done) -> None:
        def unpack(data: Any) -> Reply:
            self._fields[pv] = "value.index" if "value.index" in data else "value"
            limits = data.get("control.limitLow", 0.0), data.get("control.limitHigh", 0.0)
            reply, whole = _reading(data), isinstance(data.get(self._fields[pv]), int)
            return Reply(reply.value, reply.error, limits=limits, whole=whole)

        if len(self.up) != self._counted:  # p4p does not say who its servers are
            self._counted = len(self.up)
            self._servers |= {peer for _, peer in sockets.connections() - self._earlier}
        self._ask(lambda handle: self._context.get(pv, handle), unpack, done)

    def get(self, pv: str, done: Done) -> None:
        self._ask(lambda handle: self._context.get(pv, handle, self._get_request), _reading, done)

    def put(self, pv: str, value: float, wait: bool, done: Done) -> None:
        request, fields = self._put_requests[wait], {self._fields[pv]: value}
        self._ask(
            lambda handle: self._context.put(pv, handle, fields, request, get=False),
            lambda nothing: Reply(),
            done,
        )

    def close(self) -> None:
        if self._context is None:
            return
        monitors, self._monitors = self._monitors, {}
        unanswered = len(self._operations) > len(self._finished)
        for operation in self._operations.values():
            operation.close()
        if unanswered:
            sockets.abort_stalled(self._servers)
        if unanswered or monitors.keys() <= self.up:
            _release(self._context, monitors)
        else:
            timer = threading.Timer(LINGER, _release, (self._context, monitors))
            timer.daemon = True
            timer.start()
        self._context = None
        for record in (self._operations, self._finished, self._servers, self.up, self.lost):
            record.clear()

    def _watch(self, monitors: dict[str, Any], pv: str) -> None:
        monitor = monitors.get(pv) if monitors is self._monitors else None
        while monitor and (event := monitor.pop()) is not None:
            self._note(pv, not isinstance(event, self._p4p.Disconnected))

    def _ask(self, start: Callable[[Any], Any], unpack: Callable[[Any], Reply], done: Done) -> None:
        key = object()

        def handle(result: Any) -> None:
            self._finished.append(key)
            if isinstance(result, Exception):
                lost = isinstance(result, self._p4p.Disconnected | self._p4p.Cancelled)
                done(Reply(error=str(result) or type(result).__name__, lost=lost))
            else:
                done(unpack(result))

        # Releasing one waits for p4p's thread, which is quick only while that is idle.
        if len(self._finished) >= len(self._operations):
            while self._finished:
                self._operations.pop(self._finished.pop(), None)
        self._operations[key] = start(handle)


def _release(context: Any, monitors: dict[str, Any]) -> None:
    for monitor in monitors.values():
        monitor.close()
    context.close()


def _reading(data: Any) -> Reply:
    value = data.get("value")
    if not isinstance(value, int | float):
        value = data.get("value.index", value)
    try:
        number = float(value if isinstance(value, int | float | str) else "")
    except ValueError:
        return Reply(error=f"it holds {shown(value)}, and not one number")
    severity = data.get("alarm.severity", 0)
    return Reply(
        number,
        severity=severity,
        status=data.get("alarm.message", "") if severity else "",
        stamp=(data.get("timeStamp.secondsPastEpoch", 0), data.get("timeStamp.nanoseconds", 0)),
    )
