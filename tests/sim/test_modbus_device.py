"""The simulated Modbus device, as pymodbus's own client finds it."""

import struct
import threading
from contextlib import closing
from importlib.util import find_spec

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sim.devices.base import DeviceServer
from sim.devices.modbus import HEADER, ModbusDevice
from sim.devices.panel import RANGES, Panel
from tests.support import require


@pytest.fixture
def panel():
    return Panel(lag=0, noise=0)


@pytest.fixture
def client(panel):
    require(find_spec("pymodbus"), "the extra 'modbus'")
    from pymodbus.client import ModbusTcpClient

    server, done = DeviceServer(ModbusDevice(panel)), threading.Event()

    def serve():
        while not done.is_set():
            server.step(0.01)

    thread = threading.Thread(target=serve)
    thread.start()
    with closing(server), ModbusTcpClient("127.0.0.1", port=server.port) as client:
        yield client
        done.set()
        thread.join()


def words(code, *values):
    data = struct.pack(code, *values)
    return list(struct.unpack(f">{len(data) // 2}H", data))


def test_all_four_tables(client, panel):
    assert not client.write_registers(0, words(">f", 44.25)).isError()
    assert not client.write_register(2, 3500).isError()
    assert client.read_holding_registers(0, count=3).registers == words(">fH", 44.25, 3500)
    registers = client.read_input_registers(0, count=5).registers
    voltage, current, tenths = struct.unpack(">ffh", struct.pack(">5H", *registers))
    assert voltage * current == pytest.approx(249, abs=1) and 350 < tenths < 700
    client.write_coil(0, False)
    assert not panel.fan and not client.read_coils(0).bits[0]
    client.write_coils(0, [True])
    assert panel.fan and not client.read_discrete_inputs(0).bits[0]


def test_a_refused_request_changes_nothing(client, panel):
    before = dict(panel.setpoint)
    assert client.write_registers(0, words(">fH", 40, 9001)).exception_code == 3
    assert client.write_register(1, 7).exception_code == 2
    assert client.read_input_registers(4, count=2).exception_code == 2
    assert client.read_exception_status().exception_code == 1
    assert panel.setpoint == before


@given(st.integers(0, 17), st.integers(0, 4), st.integers(0, 4), st.binary(max_size=8), st.data())
def test_any_request_gets_one_reply_however_it_is_cut(function, address, count, rest, data):
    device, request = ModbusDevice(Panel()), struct.pack(">BHH", function, address, count) + rest
    frame = HEADER.pack(7, 0, len(request) + 1, 1) + request
    cut = data.draw(st.integers(0, len(frame) - 1))
    received = bytearray(frame[:cut])
    assert device.answer(received) == b""
    received += frame[cut:]
    reply = device.answer(received)
    assert HEADER.unpack_from(reply) == (7, 0, len(reply) - 6, 1) and not received
    assert all(low <= device.panel.setpoint[name] <= high for name, (low, high) in RANGES.items())
