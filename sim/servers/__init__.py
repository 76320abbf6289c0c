"""One reference plant behind a real server of each protocol, for the tests and the benchmark.

The servers listen on loopback only. `plant` says how the plant behaves.
"""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from sim.servers.base import Missing, Server
from sim.servers.kinds import Ioc, Libmodbus, Mosquitto, OpcUa, Scpi

SERVERS: dict[str, Callable[[Path], Server]] = {
    "serial": partial(Scpi, visa=False),
    "visa": partial(Scpi, visa=True),
    "modbus-tcp": partial(Libmodbus, rtu=False),
    "modbus-rtu": partial(Libmodbus, rtu=True),
    "epics-ca": partial(Ioc, protocol="ca"),
    "epics-pva": partial(Ioc, protocol="pva"),
    "opcua": OpcUa,
    "mqtt": Mosquitto,
}

__all__ = ["SERVERS", "Missing", "Server"]
