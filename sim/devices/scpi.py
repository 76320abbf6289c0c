"""The panel as a SCPI instrument on a raw socket."""

import re
from collections import deque
from typing import ClassVar

from sim.devices.base import Device
from sim.devices.panel import Panel

IDENTITY = "reszo-online,Simulated solar load,0,1"
SETTINGS = {"VOLT": "voltage", "TILT": "tilt"}
MEASUREMENTS = {
    "MEAS:VOLT?": "panel_voltage",
    "MEAS:CURR?": "current",
    "MEAS:POW?": "power",
    "MEAS:TEMP?": "temperature",
}
SWITCH = {"ON": True, "1": True, "OFF": False, "0": False}
_LONG_FORM = re.compile(r"(VOLT)AGE|(MEAS)URE|(CURR)ENT|(POW)ER|(TEMP)ERATURE|(SYST)EM|(ERR)OR")


class ScpiDevice(Device):
    """As on real ones, a command that is refused shows only in the error queue."""

    PORT = 5025
    LINK = (
        'type = "visa"\n'
        'resource = "TCPIP::{host}::{port}::SOCKET"\n'
        'error_query = "SYST:ERR?"  # asked after each command, so that a refusal shows'
    )
    SIGNALS: ClassVar = {
        "voltage": 'write = "VOLT {value:.3f}"\nread = "VOLT?"',
        "tilt": 'write = "TILT {value:.2f}"\nread = "TILT?"',
        "panel_voltage": 'read = "MEAS:VOLT?"',
        "current": 'read = "MEAS:CURR?"',
        "temperature": 'read = "MEAS:TEMP?"',
    }

    def __init__(self, panel: Panel) -> None:
        super().__init__(panel)
        self._errors: deque[str] = deque(maxlen=20)

    def answer(self, received: bytearray) -> bytes:
        *lines, received[:] = bytes(received).replace(b"\r", b"\n").split(b"\n")
        replies = ""
        for line in lines:
            commands = filter(str.strip, line.decode("latin-1").upper().split(";"))
            if answers := [answer for command in commands if (answer := self._run(command))]:
                replies += ";".join(answers) + "\n"
        return replies.encode()

    def _run(self, command: str) -> str | None:
        header, _, argument = command.strip().lstrip(":").partition(" ")
        header, argument = _LONG_FORM.sub(lambda m: m[m.lastindex or 0], header), argument.strip()
        if header in MEASUREMENTS:
            return f"{self.panel.measure(MEASUREMENTS[header]):+.6E}"
        if header.endswith("?") and header[:-1] in SETTINGS:
            return f"{self.panel.setpoint[SETTINGS[header[:-1]]]:+.9E}"
        match header:
            case "*IDN?":
                return IDENTITY
            case "*OPC?":
                return "1"
            case "SYST:ERR?":
                return self._errors.popleft() if self._errors else '+0,"No error"'
            case "FAN?":
                return str(int(self.panel.fan))
            case "*CLS":
                self._errors.clear()
            case "FAN" if argument in SWITCH:
                self.panel.set_fan(SWITCH[argument])
            case "FAN":
                self._errors.append('-224,"Illegal parameter value"')
            case _ if header in SETTINGS:
                self._set(SETTINGS[header], argument)
            case _:
                self._errors.append('-113,"Undefined header"')
        return None

    def _set(self, name: str, argument: str) -> None:
        try:
            if not self.panel.set(name, float(argument)):
                self._errors.append('-222,"Data out of range"')
        except ValueError:
            self._errors.append('-104,"Data type error"')


class SerialServerDevice(ScpiDevice):
    """The same instrument, as a link of the type "serial" reaches it through a device server."""

    LINK = (
        'type = "serial"\n'
        'port = "socket://{host}:{port}"  # or a port, such as "/dev/ttyUSB0" or "COM3"\n'
        "baudrate = 9600\n"
        'error_query = "SYST:ERR?"  # asked after each command, so that a refusal shows'
    )
