"""Channel Access, on the libca that pyepics loads.

pyepics' own put drops the server's status, its get may return the reply to an earlier get, and its
channels are shared by name throughout a process. So this module makes libca's calls itself.
"""

import ctypes
import itertools
import threading
from collections.abc import Callable, Iterable
from functools import cache
from typing import Any

from adapters.contract import SetupError
from adapters.links import sockets
from adapters.links.base import require
from adapters.links.epics.client import Client, Done, Reply

ECA_DISCONN = 192

# libca is given a number to call back with, so that a cancelled request leaves no dangling pointer.
_numbers = itertools.count(1)
_requests: dict[int, Callable[[Any], None]] = {}
_watchers: dict[int, Callable[[bool], None]] = {}
_loading = threading.Lock()


@cache
def _callbacks() -> tuple[Any, Any]:
    ca, dbr = require("epics.ca", "epics"), require("epics.dbr", "epics")

    class Event(ctypes.Structure):
        _fields_ = [("number", ctypes.c_void_p), *dbr.event_handler_args._fields_[1:]]

    def on_event(event: Any) -> None:
        if handle := _requests.pop(event.number, None):
            handle(event)

    def on_connection(event: Any) -> None:
        if watch := _watchers.get(user_number(event.chid)):
            watch(event.op == dbr.OP_CONN_UP)

    user_number = ctypes.CFUNCTYPE(ctypes.c_size_t, dbr.chid_t)(("ca_puser", ca.libca))
    return dbr.make_callback(on_event, Event), dbr.make_callback(on_connection, dbr.connection_args)


class ChannelAccess(Client):
    def __init__(self) -> None:
        super().__init__()
        self._ca, self._dbr = require("epics.ca", "epics"), require("epics.dbr", "epics")
        self._channels: dict[str, Any] = {}
        self._watching: list[int] = []
        self._asked: set[int] = set()
        self._servers: set[str] = set()

    def open(self, pvs: Iterable[str]) -> None:
        self._attach()
        for pv in pvs:
            number, channel = next(_numbers), self._dbr.chid_t()
            _watchers[number] = lambda connected, pv=pv: self._note(pv, connected)  # type: ignore[misc]
            self._watching.append(number)
            status = self._ca.libca.ca_create_channel(
                pv.encode(), self._on_connection, ctypes.c_void_p(number), 0, ctypes.byref(channel)
            )
            if status != self._dbr.ECA_NORMAL:
                raise SetupError(f"Channel Access refuses the name {pv}: {self._text(status)}")
            self._channels[pv] = channel
        self.flush()

    def describe(self, pv: str, done: Done) -> None:
        dbr, channel = self._dbr, self._channels[pv]
        self._servers.add(self._ca.libca.ca_host_name(channel).decode(errors="replace"))
        whole = self._ca.libca.ca_field_type(channel) in (dbr.INT, dbr.ENUM, dbr.CHAR, dbr.LONG)
        if (count := self._ca.libca.ca_element_count(channel)) > 1:
            return done(Reply(error=f"it is an array of {count} values, and not one number"))

        def unpack(event: Any) -> Reply:
            data = dbr.ctrl_double.from_address(event.raw_dbr)
            return Reply(
                data.value, limits=(data.lower_ctrl_limit, data.upper_ctrl_limit), whole=whole
            )

        return self._ask("ca_array_get_callback", (dbr.CTRL_DOUBLE, 1, channel), unpack, done)

    def get(self, pv: str, done: Done) -> None:
        request = self._dbr.TIME_DOUBLE, 1, self._channels[pv]
        self._ask("ca_array_get_callback", request, self._unpack, done)

    def put(self, pv: str, value: float, wait: bool, done: Done) -> None:
        request = self._dbr.DOUBLE, 1, self._channels[pv], ctypes.byref(ctypes.c_double(value))
        if wait:
            self._ask("ca_array_put_callback", request, lambda event: Reply(), done)
        else:
            done(self._failure(self._ca.libca.ca_array_put(*request)) or Reply())

    def flush(self) -> None:
        self._ca.libca.ca_flush_io()

    def close(self) -> None:
        if self._channels:
            self._attach()
            if self._asked:
                sockets.abort_stalled(self._servers)
        for number in self._watching:
            del _watchers[number]
        while self._channels:
            self._ca.libca.ca_clear_channel(self._channels.popitem()[1])
            self.flush()
        for number in self._asked:
            _requests.pop(number, None)
        for record in (self._watching, self._asked, self._servers, self.up, self.lost):
            record.clear()

    def _attach(self) -> None:
        with _loading:
            self._ca.AUTO_CLEANUP = False  # at exit, it would wait for a silent server
            try:
                self._ca.use_initial_context()
            except self._ca.ChannelAccessException as error:
                raise SetupError(f"{error}. Set PYEPICS_LIBCA to the path of libca.") from None
            self._on_event, self._on_connection = _callbacks()

    def _ask(
        self, call: str, request: tuple[Any, ...], unpack: Callable[[Any], Reply], done: Done
    ) -> None:
        number = next(_numbers)

        def handle(event: Any) -> None:
            self._asked.discard(number)
            done(self._failure(event.status) or unpack(event))

        _requests[number] = handle
        self._asked.add(number)
        status = getattr(self._ca.libca, call)(*request, self._on_event, ctypes.c_void_p(number))
        if failure := self._failure(status):
            self._asked.discard(number)
            _requests.pop(number, None)
            done(failure)

    def _unpack(self, event: Any) -> Reply:
        data = self._dbr.time_double.from_address(event.raw_dbr)
        return Reply(
            data.value,
            severity=data.severity,
            status=self._dbr.AlarmStatus(data.status).name if data.status else "",
            stamp=(data.stamp.secs + int(self._dbr.EPICS2UNIX_EPOCH), data.stamp.nsec),
        )

    def _failure(self, status: int) -> Reply | None:
        if status == self._dbr.ECA_NORMAL:
            return None
        return Reply(error=self._text(status), lost=status == ECA_DISCONN)

    def _text(self, status: int) -> str:
        return str(self._ca.libca.ca_message(status).decode(errors="replace"))
