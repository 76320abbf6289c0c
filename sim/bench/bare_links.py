"""The yardsticks of the links: a cycle's writes and reads, made with each library alone.

Each batches as far as its library allows, and has Nagle's algorithm off.
"""

import json
import socket
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from queue import SimpleQueue
from typing import Any

from sim.servers import Server
from sim.servers.base import HOST

SIGNALS = range(10)
PATIENCE = 20.0  # seconds

# Writes the setpoint, reads the inputs back, and then returns the outputs.
Cycle = Callable[[Sequence[float]], Sequence[float]]


def _addresses(server: Server) -> list[list[Any]]:
    return [list(map(kind, SIGNALS)) for kind in (server.setpoint, server.readback, server.output)]


def _no_delay(connection: Any) -> None:
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)


def _scpi(server: Server, write: Callable[[str], object], read: Callable[[], Any]) -> Cycle:
    commands, readbacks, outputs = _addresses(server)

    def ask(query: str) -> float:
        write(query)
        return float(read())

    def cycle(values: Sequence[float]) -> list[float]:
        for command, value in zip(commands, values, strict=True):
            write(command.format(value=value))
        return [ask(query) for query in readbacks + outputs][len(readbacks) :]

    return cycle


@contextmanager
def _pyserial(server: Server) -> Iterator[Cycle]:
    from serial import serial_for_url

    with serial_for_url(server.link()["port"], timeout=PATIENCE) as port:
        _no_delay(vars(port)["_socket"])
        yield _scpi(server, lambda line: port.write(f"{line}\n".encode()), port.readline)


@contextmanager
def _pyvisa(server: Server) -> Iterator[Cycle]:
    from pyvisa import ResourceManager

    manager: Any = ResourceManager("@py")
    with manager.open_resource(server.link()["resource"], read_termination="\n") as device:
        _no_delay(manager.visalib.sessions[device.session].interface)
        yield _scpi(server, device.write, device.read)


@contextmanager
def _pymodbus(server: Server) -> Iterator[Cycle]:
    from pymodbus.client import ModbusSerialClient, ModbusTcpClient

    link = server.link()
    client: Any = (
        ModbusTcpClient(HOST, port=link["port"])
        if "host" in link
        else ModbusSerialClient(link["port"], baudrate=link["baudrate"])
    )
    setpoint, readback, output = (signals[0]["address"] for signals in _addresses(server))
    kind = client.DATATYPE.FLOAT32

    def read(address: int) -> Any:
        reply = client.read_input_registers(address, count=2 * len(SIGNALS))
        return client.convert_from_registers(reply.registers, kind)

    def cycle(values: Sequence[float]) -> Any:
        client.write_registers(setpoint, client.convert_to_registers(values, kind))
        read(readback)
        return read(output)

    with client:
        yield cycle


@contextmanager
def _pyepics(server: Server) -> Iterator[Cycle]:
    from epics import ca

    ca.use_initial_context()
    setpoints, readbacks, outputs = (
        [ca.create_channel(pv, connect=True) for pv in pvs] for pvs in _addresses(server)
    )
    completed = threading.Semaphore(0)

    def read(channels: list[Any]) -> list[float]:
        for channel in channels:
            ca.get(channel, wait=False)
        return [ca.get_complete(channel) for channel in channels]

    def cycle(values: Sequence[float]) -> list[float]:
        for channel, value in zip(setpoints, values, strict=True):
            ca.put(channel, value, callback=lambda **_: completed.release())
        for _ in values:
            completed.acquire(timeout=PATIENCE)
        read(setpoints + readbacks)  # a put reports success even if it was clamped
        return read(outputs)

    yield cycle


@contextmanager
def _p4p(server: Server) -> Iterator[Cycle]:
    from p4p.client.thread import Context

    setpoints, readbacks, outputs = _addresses(server)

    def cycle(values: Sequence[float]) -> list[float]:
        context.put(setpoints, values, wait=True, get=False)
        context.get(setpoints + readbacks)
        return [data["value"] for data in context.get(outputs)]

    with Context("pva", nt=False) as context:
        yield cycle


@contextmanager
def _asyncua(server: Server) -> Iterator[Cycle]:
    from asyncua.sync import Client

    def cycle(values: Sequence[float]) -> Any:
        client.write_values(setpoints, values)
        client.read_values(readbacks)
        return client.read_values(outputs)

    with Client(server.link()["url"], timeout=PATIENCE) as client:
        setpoints, readbacks, outputs = ([*map(client.get_node, ids)] for ids in _addresses(server))
        yield cycle


@contextmanager
def _paho(server: Server) -> Iterator[Cycle]:
    from paho.mqtt.client import Client
    from paho.mqtt.enums import CallbackAPIVersion

    client, arrived = Client(CallbackAPIVersion.VERSION2), SimpleQueue[bytes]()

    def subscribe(*_: object) -> None:
        client.subscribe("plant/answer")

    client.on_connect = subscribe
    client.on_subscribe = lambda *_: arrived.put(b"")
    client.on_message = lambda _, __, message: arrived.put(bytes(message.payload))

    def cycle(values: Sequence[float]) -> Any:
        client.publish("plant/ask", json.dumps({f"x{i}": values[i] for i in SIGNALS}), qos=1)
        return json.loads(arrived.get(timeout=PATIENCE))["y"][: len(SIGNALS)]

    client.connect(HOST, server.port)
    _no_delay(client.socket())
    client.loop_start()
    try:
        arrived.get(timeout=PATIENCE)
        yield cycle
    finally:
        client.disconnect()
        client.loop_stop()


# By the name of the server: the library's name, and its cycle.
BARE: dict[str, tuple[str, Callable[[Server], AbstractContextManager[Cycle]]]] = {
    "serial": ("pyserial", _pyserial),
    "visa": ("PyVISA", _pyvisa),
    "modbus-tcp": ("pymodbus", _pymodbus),
    "modbus-rtu": ("pymodbus", _pymodbus),
    "epics-ca": ("pyepics", _pyepics),
    "epics-pva": ("p4p", _p4p),
    "opcua": ("asyncua", _asyncua),
    "mqtt": ("paho-mqtt", _paho),
}
