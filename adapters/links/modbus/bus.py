"""Requests and their replies, with pymodbus's frames on a socket or a serial port.

pymodbus's own clients take the next RTU frame for the reply, and cannot be interrupted.
"""

import time
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from adapters.contract import LinkError
from adapters.links.base import Deadline, require
from adapters.links.modbus.streams import Stream

LATEST_REPLY = 10.0  # seconds after which an RTU request is taken to be lost
LONGEST_FRAME = 264
MOST_UNANSWERED = 1000
EXCEPTION_BIT = 0x80
WRITES = (5, 6, 15, 16)


class NoReply(LinkError):
    """One unit is silent. The others may not be."""


class Bus:
    """Modbus TCP, where a transaction number ties a reply to its request."""

    FRAMER = "FramerSocket"

    def __init__(
        self,
        stream: Stream,
        gap: float,
        trace: Callable[[str, object], None],
        probes: Mapping[int, Sequence[tuple[int, int, int]]],
    ) -> None:
        """`probes` has, per unit, the function, address and count of reads in two tables."""
        self._stream, self._gap, self._trace, self._probes = stream, gap, trace, probes
        self._decoder = require("pymodbus.pdu", "modbus").DecodePDU(is_server=False)
        self._framer = getattr(require("pymodbus.framer", "modbus"), self.FRAMER)(self._decoder)
        self._garbled = require("pymodbus.exceptions", "modbus").ModbusException
        bits = require("pymodbus.pdu.bit_message", "modbus")
        words = require("pymodbus.pdu.register_message", "modbus")
        self._requests = {
            1: bits.ReadCoilsRequest,
            2: bits.ReadDiscreteInputsRequest,
            3: words.ReadHoldingRegistersRequest,
            4: words.ReadInputRegistersRequest,
            5: bits.WriteSingleCoilRequest,
            6: words.WriteSingleRegisterRequest,
            15: bits.WriteMultipleCoilsRequest,
            16: words.WriteMultipleRegistersRequest,
        }
        self._buffer, self._transaction, self._last_traffic = b"", 0, 0.0
        # Per unit, the function and the time of each request that has had no reply.
        self._unanswered: dict[int, list[tuple[int, float]]] = defaultdict(list)

    def ask(
        self,
        unit: int,
        function: int,
        address: int,
        count: int,
        words: Sequence[int],
        deadline: Deadline,
    ) -> Any:
        """The reply, which may be an exception response. Raises LinkError."""
        try:
            while self._must_probe(unit, function):
                probe = next(probe for probe in self._probes[unit] if probe[0] != function)
                self._send(unit, *probe, (), deadline)
                self._reply(unit, probe[0], deadline)
        except LinkError as error:
            error.sent = False
            raise
        self._send(unit, function, address, count, words, deadline)
        return self._reply(unit, function, deadline)

    def close(self) -> None:
        self._stream.close()
        self._buffer = b""

    def _must_probe(self, unit: int, function: int) -> bool:
        """A hung device still accepts connections, and would later act on a write in each."""
        return function in WRITES and bool(self._unanswered[unit])

    def _answers(self, sender: int, transaction: int, reply: Any, unit: int, function: int) -> bool:
        if (transaction, reply.function_code & ~EXCEPTION_BIT) != (self._transaction, function):
            return False
        self._unanswered[unit].clear()
        return True

    def _reply(self, unit: int, function: int, deadline: Deadline) -> Any:
        while True:
            sender, transaction, reply = self._receive(unit, deadline)
            if self._answers(sender, transaction, reply, unit, function):
                return reply

    def _send(
        self,
        unit: int,
        function: int,
        address: int,
        count: int,
        words: Sequence[int],
        deadline: Deadline,
    ) -> None:
        while (
            rest := min(self._last_traffic + self._gap - time.monotonic(), deadline.slice())
        ) > 0:
            time.sleep(rest)
        if not deadline.left():
            raise NoReply(f"the time was up before unit {unit} could be asked", sent=False)
        self._transaction = self._transaction % 0xFFFF + 1
        data: dict[str, Any] = {"count": count, "registers": [*words]}
        if function in (5, 15):
            data = {"bits": [*map(bool, words)]}
        request = self._requests[function](
            dev_id=unit, transaction_id=self._transaction, address=address, **data
        )
        frame = self._framer.buildFrame(request)
        self._trace(">", frame.hex(" "))
        requests = self._unanswered[unit]
        requests[:] = [*requests[-MOST_UNANSWERED:], (function, time.monotonic())]
        self._stream.send(frame)
        self._last_traffic = time.monotonic()

    def _receive(self, unit: int, deadline: Deadline) -> tuple[int, int, Any]:
        heard = False
        while True:
            used, sender, transaction, payload = self._framer.decode(self._buffer)
            self._buffer = self._buffer[used:][-2 * LONGEST_FRAME :]
            try:
                if payload and (reply := self._decoder.decode(payload)):
                    return sender, transaction, reply
            except self._garbled:
                pass
            if used:
                continue
            if not (wait := deadline.slice()):
                self._buffer = b""  # the start of a frame would swallow the next reply
                if heard:
                    raise NoReply(
                        f"unit {unit} sent bytes that are no valid reply. "
                        "Check the framing, the baud rate and the parity."
                    )
                raise NoReply(f"no reply from unit {unit} on {self._stream.place}")
            if data := self._stream.receive(wait):
                self._trace("<", data.hex(" "))
                self._buffer += data
                self._last_traffic, heard = time.monotonic(), True


class RtuBus(Bus):
    """An RTU reply names only its unit and its function, so a late one could pass for the next.

    A unit answers in order. Each reply is therefore matched with the oldest unanswered request of
    its function, and settles those before it too. No request is sent while one of its function is
    unanswered: reads of another table are sent first, until a reply has settled it.
    """

    FRAMER = "FramerRTU"

    def _must_probe(self, unit: int, function: int) -> bool:
        oldest, requests = time.monotonic() - LATEST_REPLY, self._unanswered[unit]
        requests[:] = [request for request in requests if request[1] > oldest]
        return any(asked == function for asked, _ in requests)

    def _answers(self, sender: int, transaction: int, reply: Any, unit: int, function: int) -> bool:
        answered, requests = reply.function_code & ~EXCEPTION_BIT, self._unanswered[sender]
        functions = [function for function, _ in requests]
        if answered in functions:
            del requests[: functions.index(answered) + 1]
        return (sender, answered) == (unit, function)
