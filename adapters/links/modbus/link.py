"""The Modbus link: signals become requests, and replies become samples and receipts."""

import logging
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import groupby, pairwise
from typing import Any, TypeVar

from adapters.contract import LinkError, SetupError
from adapters.links.base import Deadline, Link, Receipt, Sample, SignalMap
from adapters.links.modbus.bus import Bus, NoReply, RtuBus
from adapters.links.modbus.registers import READ_FUNCTIONS, Encoding, Point, blocks
from adapters.links.modbus.settings import BIT_TABLES, ModbusRead, ModbusSettings, ModbusWrite
from adapters.links.modbus.streams import SerialStream, Stream, TcpStream

log = logging.getLogger(__name__)
T = TypeVar("T")

EXCEPTIONS = {
    1: "illegal function",
    2: "illegal data address",
    3: "illegal data value",
    4: "device failure",
    5: "still working",
    6: "device busy",
    8: "memory parity error",
    10: "the gateway has no path to the unit",
    11: "the unit did not answer the gateway",
}
REFUSALS = (1, 2, 3, 6, 10)  # the request was not carried out
GATEWAY = (10, 11)


class ModbusLink(Link[ModbusSettings, ModbusRead, ModbusWrite]):
    Settings, Read, Write = ModbusSettings, ModbusRead, ModbusWrite

    def __init__(
        self, settings: ModbusSettings, signals: SignalMap[ModbusRead, ModbusWrite]
    ) -> None:
        super().__init__(settings, signals)
        self._reads = {
            name: self._point(name, at, READ_FUNCTIONS[at.table])
            for name, at in signals.reads.items()
        }
        self._writes = {
            name: self._point(name, at, at.function or (5 if at.table == "coil" else 16))
            for name, at in signals.writes.items()
        }
        self._check_writes()
        self._order_unchecked = {n for n, p in self._reads.items() if not p.encoding.whole}
        self._stream: Stream
        if settings.host:
            self._stream, gap = TcpStream(settings.host, int(settings.port)), settings.gap
        else:
            # RTU frames are 3.5 characters apart, and 1.75 ms at least.
            self._stream = SerialStream(settings)
            gap = max(settings.gap, 3.5 * 11 / settings.baudrate, 0.00175)
        self._bus = (RtuBus if settings.rtu else Bus)(self._stream, gap, self.trace, self._probes())

    def open(self) -> None:
        self._stream.open()

    def connect(self, deadline: Deadline) -> None:
        self._stream.connect(deadline)

    def reconnect(self, deadline: Deadline) -> None:
        self._stream.connect(deadline)  # a stream that failed has closed itself

    def close(self) -> None:
        self._bus.close()

    def resolution(self, name: str) -> float | None:
        return 1.0 if self._writes[name].encoding.whole else None

    def write(
        self, values: Mapping[str, float], deadline: Deadline
    ) -> Iterator[tuple[str, Receipt]]:
        words: dict[str, list[int]] = {}
        for name, value in values.items():
            try:
                words[name] = self._writes[name].encoding.encode(value)
            except OverflowError as error:
                yield name, Receipt(problem=str(error), sent=False)
        unsent = set(words)

        def write_block(block: list[Point], deadline: Deadline) -> Iterator[tuple[str, Receipt]]:
            names = {point.name for point in block}
            first_try = names & unsent
            unsent.difference_update(names)
            try:
                reply = self._ask(block, [w for p in block for w in words[p.name]], deadline)
            except LinkError as error:
                unsent.update(() if error.sent else first_try)
                raise
            if not reply.isError():
                for point in block:
                    yield point.name, Receipt(point.encoding.decode(words[point.name]))
            elif len(block) > 1:  # find out which of them it refuses
                for point in block:
                    yield from write_block([point], deadline)
            else:
                sent = reply.exception_code not in REFUSALS
                yield block[0].name, Receipt(problem=_exception(block[0], reply), sent=sent)

        try:
            yield from self._by_unit([self._writes[name] for name in words], write_block, deadline)
        except LinkError as error:
            for name in unsent:
                yield name, Receipt(problem=str(error), sent=False)
            error.sent = True
            raise

    def read(
        self, names: Sequence[str], since: float, deadline: Deadline
    ) -> Iterator[tuple[str, Sample]]:
        return self._by_unit([self._reads[name] for name in names], self._read_block, deadline)

    def _read_block(self, block: list[Point], deadline: Deadline) -> Iterator[tuple[str, Sample]]:
        first, reply = block[0], self._ask(block, (), deadline)
        if reply.isError() and len(block) > 1:
            for point in block:
                yield from self._read_block([point], deadline)
        elif reply.isError():
            yield first.name, Sample(problem=_exception(first, reply))
        else:
            data = reply.bits if first.encoding.type == "bit" else reply.registers
            for point in block:
                words = data[point.address - first.address : point.end - first.address]
                yield point.name, self._sample(point, words)

    def _sample(self, point: Point, words: Sequence[int]) -> Sample:
        if len(words) < point.size:
            return Sample(problem=f"unit {point.unit} sent fewer registers than were asked for")
        value = point.encoding.decode(words)
        if not math.isfinite(value):
            return Sample(value, f"the registers hold {value}")
        if point.name in self._order_unchecked:
            self._check_word_order(point, words, value)
        return Sample(value)

    def _check_word_order(self, point: Point, words: Sequence[int], value: float) -> None:
        """It only warns, as a true value may be of any size."""
        if not value or 1e-20 < abs(value) < 1e20:
            return
        low_first = not point.encoding.low_first
        other = replace(point.encoding, low_first=low_first).decode(words)
        if 1e-9 < abs(other) < 1e9:
            self._order_unchecked.remove(point.name)
            log.warning(
                f"link '{self.signals.link}': '{point.name}' reads {value:.3g}. With word_order = "
                f'"{"low_first" if low_first else "high_first"}" it would read {other:.6g}.'
            )

    def _by_unit(
        self,
        points: list[Point],
        request: Callable[[list[Point], Deadline], Iterator[T]],
        deadline: Deadline,
    ) -> Iterator[T]:
        """Each unit gets a share of the time, so that a silent one does not starve the others."""
        plan = blocks(points, self.settings.max_registers)
        units = [list(group) for _, group in groupby(plan, lambda block: block[0].unit)]
        silence = None
        for done, unit in enumerate(units):
            share = _Share(deadline, len(units) - done)
            try:
                self._stream.connect(share)
                for block in unit:
                    yield from request(block, share)
            except NoReply as error:
                self._stream.abandon()
                silence = silence or error
        if silence:
            raise silence

    def _ask(self, block: list[Point], words: Sequence[int], deadline: Deadline) -> Any:
        first = block[0]
        count = max(point.end for point in block) - first.address
        reply = self._bus.ask(first.unit, first.function, first.address, count, words, deadline)
        if reply.isError() and reply.exception_code in GATEWAY:
            raise NoReply(_exception(first, reply), sent=reply.exception_code not in REFUSALS)
        return reply

    def _point(self, name: str, at: ModbusRead, function: int) -> Point:
        unit = self.settings.unit if at.unit is None else at.unit
        if self.settings.rtu and unit == 0:
            raise SetupError(
                f"'{name}' is on unit 0, which on RTU means every unit and gets no reply. "
                "Give the device's own unit."
            )
        if at.table in BIT_TABLES:
            encoding = Encoding("bit")
        else:
            low_first = (at.word_order or self.settings.word_order) == "low_first"
            encoding = Encoding(at.type or "uint16", low_first, at.swap_bytes)
        return Point(name, unit, function, at.address, at.size, encoding)

    def _check_writes(self) -> None:
        def table(point: Point) -> tuple[int, bool]:
            return point.unit, point.encoding.type == "bit"

        points = sorted(self._writes.values(), key=lambda point: (table(point), point.address))
        for one, other in pairwise(points):
            if table(one) == table(other) and other.address < one.end:
                raise SetupError(
                    f"'{one.name}' and '{other.name}' both write to address {other.address}. "
                    "A 32-bit value takes two registers, and a 64-bit value four."
                )
        for point in points:
            for bound in filter(math.isfinite, self.signals.bounds.get(point.name, ())):
                try:
                    point.encoding.encode(bound)
                except OverflowError as error:
                    raise SetupError(
                        f"'{point.name}' has a bound that cannot be written: {error}. "
                        "Correct its 'type' or 'factor', or narrow 'min' and 'max'."
                    ) from None

    def _probes(self) -> dict[int, list[tuple[int, int, int]]]:
        """Per unit, harmless reads, with those first that the config shows it to know."""
        probes: dict[int, list[tuple[int, int, int]]] = {}
        for point in self._reads.values():
            probes.setdefault(point.unit, []).append((point.function, point.address, point.size))
        for point in self._writes.values():
            function = READ_FUNCTIONS["coil" if point.encoding.type == "bit" else "holding"]
            probes.setdefault(point.unit, []).append((function, point.address, point.size))
        for known in probes.values():
            known += [(3, *known[0][1:]), (4, *known[0][1:])]
        return probes


class _Share(Deadline):
    """An equal part of the time that is left. It ends with the whole, if that is cancelled."""

    def __init__(self, whole: Deadline, parts: int) -> None:
        super().__init__(whole.left() / parts)
        self._whole = whole

    def left(self) -> float:
        return min(super().left(), self._whole.left())


def _exception(point: Point, reply: Any) -> str:
    code = reply.exception_code
    text = (
        f"unit {point.unit} answered function {point.function} at address {point.address} "
        f"with exception {code} ({EXCEPTIONS.get(code, 'not a standard code')})"
    )
    if code == 2:
        text += ". Addresses count from 0, so a manual's 40001 is holding register 0"
    return text
