"""How each protocol's server is started, and where it keeps the plant's signals."""

import subprocess
import sys
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from sim.servers import network
from sim.servers.base import HERE, HOST, Missing, Server, tool
from sim.servers.plant import CLAMP, INPUTS, LOCKED, SLOW, TRAVEL


def _python(module: str, *libraries: str) -> list[str]:
    for library in libraries:
        if not find_spec(library):
            raise Missing(f"the package {library}")
    return [sys.executable, "-m", f"sim.servers.{module}"]


class Libmodbus(Server):
    def __init__(self, folder: Path, rtu: bool) -> None:
        super().__init__(folder)
        self.rtu, self.path = rtu, folder / "tty"

    def start(self) -> None:
        program = self.folder / "modbus"
        if not program.exists():
            build = [tool("gcc"), HERE / "modbus.c", "-o", program, "-lmodbus", "-lm", "-lutil"]
            errors = subprocess.run(list(map(str, build)), capture_output=True, text=True).stderr
            if "modbus/modbus.h" in errors:
                raise Missing("libmodbus-dev")
        self._spawn([program, "rtu", self.path] if self.rtu else [program, "tcp", self.port])

    def link(self) -> dict[str, Any]:
        if self.rtu:
            return {"type": "modbus", "port": str(self.path), "baudrate": 115200}
        return {"type": "modbus", "host": HOST, "port": self.port}

    def setpoint(self, index: int) -> Any:
        return {"address": 2 * index, "type": "float32"}

    def readback(self, index: int) -> Any:
        return self.setpoint(index) | {"table": "input"}

    def output(self, index: int) -> Any:
        return self.readback(50 + index)

    def bad(self) -> Any:
        return self.readback(70)


class Ioc(Server):
    """EPICS Base's own IOC. It runs only in a network of its own, as it opens wildcard sockets."""

    def __init__(self, folder: Path, protocol: str, records: str = "") -> None:
        super().__init__(folder)
        self.protocol, self.records = protocol, records

    def start(self) -> None:
        if not network.is_private():
            raise Missing("a network of its own: python -m sim.servers COMMAND")
        database = self.folder / "plant.db"
        database.write_text("".join(map(_records, range(INPUTS))) + _OTHER_RECORDS + self.records)
        program = Path(tool("softIocPVA")).resolve()  # it finds its definitions by its own path
        self._spawn([program, "-d", database], "All initialization complete")

    def link(self) -> dict[str, Any]:
        return {"type": "epics", "protocol": self.protocol}

    def setpoint(self, index: int) -> Any:
        return f"X{index}"

    def readback(self, index: int) -> Any:
        return f"X{index}:RBV"

    def output(self, index: int) -> Any:
        return f"Y{index}"

    def bad(self) -> Any:
        return "NEVER"


def _records(i: int) -> str:
    # A link of the kind CA is not part of the put, which completes before the input has arrived.
    onward = "TRAVEL.PROC CA" if i == SLOW else f"X{i}:RBV"
    source = "ARRIVED" if i == SLOW else f"X{i}"
    return f"""
record(ao, "X{i}") {{ field(VAL, 0) field(PINI, YES) field(DISP, {int(i == LOCKED)})
    field(FLNK, "{onward}") }}
record(calc, "X{i}:RBV") {{ field(INPA, "{source}") field(CALC, "MIN(A,{CLAMP})")
    field(PINI, YES) field(FLNK, "Y{i}") }}
record(calc, "Y{i}") {{ field(INPA, "X{i}:RBV") field(CALC, "2*A+1") }}
"""


_OTHER_RECORDS = f"""
record(seq, "TRAVEL") {{ field(DLY0, {TRAVEL}) field(DOL0, "X{SLOW}") field(LNK0, "ARRIVED PP") }}
record(ao, "ARRIVED") {{ field(VAL, 0) field(FLNK, "X{SLOW}:RBV") }}
record(ai, "NEVER") {{}}
record(calc, "Y0") {{ field(FLNK, "LOG") }}
record(printf, "LOG") {{ field(DTYP, "stdio") field(OUT, "@stderr") field(FMT, "wrote %g")
    field(INP0, "X0") }}
"""


class OpcUa(Server):
    """asyncua's server."""

    def start(self) -> None:
        self._spawn([*_python("opcua", "asyncua"), self.port])

    def link(self) -> dict[str, Any]:
        return {"type": "opcua", "url": f"opc.tcp://{HOST}:{self.port}"}

    def setpoint(self, index: int) -> Any:
        return f"ns=2;s=X{index}"

    def readback(self, index: int) -> Any:
        return f"ns=2;s=X{index}.Actual"

    def output(self, index: int) -> Any:
        return f"ns=2;s=Y{index}"

    def bad(self) -> Any:
        return "ns=2;s=Uncertain"


class Mosquitto(Server):
    """The broker and a device on it. `more` is added to the broker's config."""

    def __init__(self, folder: Path, more: str = "", options: Sequence[object] = ()) -> None:
        super().__init__(folder)
        self.more, self.options = more, options

    def start(self) -> None:
        self.start_broker()
        self._spawn([*_python("mqtt", "paho"), self.port, *self.options])

    def start_broker(self) -> None:
        config = self.folder / "mosquitto.conf"
        config.write_text(
            "per_listener_settings true\nset_tcp_nodelay true\n"
            "user root\n"  # root stays root, and can read the files. It is ignored for others.
            f"listener {self.port} {HOST}\nallow_anonymous true\n{self.more}"
        )
        self._spawn([tool("mosquitto"), "-c", config], " running")

    def link(self) -> dict[str, Any]:
        return {"type": "mqtt", "host": HOST, "port": self.port}

    def setpoint(self, index: int) -> Any:
        return f"plant/set/{index}"

    def readback(self, index: int) -> Any:
        return {"topic": "plant/state", "field": f"x.{index}"}

    def output(self, index: int) -> Any:
        return {"topic": "plant/state", "field": f"y.{index}"}

    def bad(self) -> Any:
        return "plant/retained"


class Scpi(Server):
    def __init__(self, folder: Path, visa: bool) -> None:
        super().__init__(folder)
        self.visa = visa

    def start(self) -> None:
        self._spawn([*_python("scpi", *["pyvisa_py"] * self.visa), self.port])

    def link(self) -> dict[str, Any]:
        if self.visa:
            return {"type": "visa", "resource": f"TCPIP::{HOST}::{self.port}::SOCKET"}
        return {"type": "serial", "port": f"socket://{HOST}:{self.port}"}

    def setpoint(self, index: int) -> Any:
        return f"X{index} {{value}}"

    def readback(self, index: int) -> Any:
        return f"X{index}?"

    def output(self, index: int) -> Any:
        return f"Y{index}?"

    def bad(self) -> Any:
        return "BAD?"
