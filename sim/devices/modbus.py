"""The panel as a Modbus TCP device."""

import struct
from collections.abc import Sequence
from typing import ClassVar

from sim.devices.base import Device
from sim.devices.panel import RANGES

HEADER = struct.Struct(">HHHB")  # transaction, protocol, length, unit
ILLEGAL_FUNCTION, ILLEGAL_ADDRESS, ILLEGAL_VALUE = 1, 2, 3
MOST_REGISTERS = 125
COIL_VALUES = {0x0000: False, 0xFF00: True}
HOT = 85.0  # °C, above which the discrete input is set


class Refusal(Exception):
    """Its argument is the exception code."""


class ModbusDevice(Device):
    """It answers as every unit. docs/modbus.md lists its registers."""

    PORT = 5020
    LINK = 'type = "modbus"\nhost = "{host}"\nport = {port}\nunit = 1'
    SIGNALS: ClassVar = {
        "voltage": (
            'write = { address = 0, type = "float32" }  # a holding register, counted from zero\n'
            'read = { address = 0, type = "float32" }'
        ),
        "tilt": (
            'write = { address = 2, type = "uint16", factor = 0.01 }  # in steps of 0.01\n'
            'read = { address = 2, type = "uint16", factor = 0.01 }'
        ),
        "panel_voltage": 'read = { table = "input", address = 0, type = "float32" }',
        "current": 'read = { table = "input", address = 2, type = "float32" }',
        "temperature": 'read = { table = "input", address = 4, type = "int16", factor = 0.1 }',
    }

    def answer(self, received: bytearray) -> bytes:
        replies = b""
        while len(received) > HEADER.size:
            transaction, protocol, length, unit = HEADER.unpack_from(received)
            if protocol or not 2 <= length <= 254:
                received.clear()  # it is not Modbus, and nothing marks where a frame starts
                break
            if len(received) < (end := HEADER.size - 1 + length):
                break
            function, data = received[HEADER.size], bytes(received[HEADER.size + 1 : end])
            del received[:end]
            try:
                reply = bytes([function]) + self._run(function, data)
            except Refusal as refusal:
                reply = bytes([function | 0x80, *refusal.args])
            replies += HEADER.pack(transaction, 0, len(reply) + 1, unit) + reply
        return replies

    def _run(self, function: int, data: bytes) -> bytes:
        if function not in (1, 2, 3, 4, 5, 6, 15, 16):
            raise Refusal(ILLEGAL_FUNCTION)
        if len(data) < 4:
            raise Refusal(ILLEGAL_VALUE)
        address, count = struct.unpack_from(">HH", data)
        match function:
            case 1 | 2:
                bit = self.panel.fan if function == 1 else self.panel.measure("temperature") > HOT
                return bytes([1, *_span([bit], address, count)])
            case 3 | 4:
                words = _span(self._holding() if function == 3 else self._input(), address, count)
                return struct.pack(f">B{count}H", 2 * count, *words)
            case 5 if count in COIL_VALUES:
                _span([0], address, 1)
                self.panel.set_fan(COIL_VALUES[count])
            case 15 if len(data) == 6:
                _span([0], address, count)
                self.panel.set_fan(bool(data[5] & 1))
            case 6:
                self._write(address, [count])
            case 16 if len(data) == 5 + 2 * count:
                self._write(address, _words(data[5:]))
            case _:
                raise Refusal(ILLEGAL_VALUE)
        return data[:4]

    def _holding(self) -> list[int]:
        setpoint = self.panel.setpoint
        return _words(struct.pack(">fH", setpoint["voltage"], round(100 * setpoint["tilt"])))

    def _input(self) -> list[int]:
        voltage, current = self.panel.measure("panel_voltage"), self.panel.measure("current")
        tenths = min(max(round(10 * self.panel.measure("temperature")), -32768), 32767)
        return _words(struct.pack(">ffh", voltage, current, tenths))

    def _write(self, address: int, words: Sequence[int]) -> None:
        """A request is carried out whole, or not at all."""
        registers, end = self._holding(), address + len(words)
        _span(registers, address, len(words))
        if 1 in (address, end):  # half of the float
            raise Refusal(ILLEGAL_ADDRESS)
        registers[address:end] = words
        voltage, hundredths = struct.unpack(">fH", struct.pack(">3H", *registers))
        values = {"voltage": voltage, "tilt": hundredths / 100}
        if not all(RANGES[name][0] <= value <= RANGES[name][1] for name, value in values.items()):
            raise Refusal(ILLEGAL_VALUE)
        for name, value in values.items():
            self.panel.set(name, value)


def _span(table: Sequence[int], address: int, count: int) -> Sequence[int]:
    if not 1 <= count <= MOST_REGISTERS:
        raise Refusal(ILLEGAL_VALUE)
    if address + count > len(table):
        raise Refusal(ILLEGAL_ADDRESS)
    return table[address : address + count]


def _words(data: bytes) -> list[int]:
    return list(struct.unpack(f">{len(data) // 2}H", data))
