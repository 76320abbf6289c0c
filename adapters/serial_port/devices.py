"""Finding and opening a serial device, and saying why that failed."""

import errno
import os
import sys
from collections.abc import Callable, Iterable
from pathlib import Path

import serial
from serial.tools.list_ports_common import ListPortInfo

from adapters.contract import LinkError, SetupError, Unavailable
from adapters.serial_port.settings import PARITIES, PortSettings

ListPorts = Callable[[], Iterable[ListPortInfo]]

if sys.platform == "win32":
    PORT_ERRORS: tuple[type[Exception], ...] = (OSError,)
else:
    import termios

    PORT_ERRORS = (OSError, termios.error)  # pyserial lets both through

# Reads wait in slices, as a change of pyserial's timeout sets the whole port up again.
READ_SLICE = 0.01


def connect(settings: PortSettings, folder: Path, list_ports: ListPorts) -> serial.Serial:
    """The open port. Raises LinkError if it is absent, and SetupError if it is unusable."""
    name = settings.port or _find(settings, list_ports)
    if os.name == "posix" and "://" not in name:
        name = str(folder / Path(name).expanduser())
    try:
        port = serial.serial_for_url(
            name,
            do_not_open=True,
            baudrate=settings.baudrate,
            bytesize=settings.bytesize,
            parity=PARITIES[settings.parity],
            stopbits=settings.stopbits,
            xonxoff=settings.flow_control == "xonxoff",
            rtscts=settings.flow_control == "rtscts",
            dsrdtr=settings.flow_control == "dsrdtr",
            timeout=READ_SLICE,
            exclusive=True,
        )
        port.dtr, port.rts = settings.dtr, settings.rts
        port.open()
    except (ValueError, NotImplementedError) as error:
        raise SetupError(f"cannot use {name}: {error}. Check the port's settings.") from error
    except PORT_ERRORS as error:
        plain = settings.model_copy(update={"parity": "none", "bytesize": 8})
        if plain != settings and os.path.realpath(name).startswith("/dev/pts/"):
            return connect(plain, folder, list_ports)  # a pseudo-terminal may refuse any other
        raise explain(name, error, list_ports) from error
    return port


def explain(name: str, error: Exception, list_ports: ListPorts) -> LinkError | SetupError:
    """What the failure to open a port means to the user."""
    code = error.args[0] if error.args else None
    # On Windows, pyserial gives only text, and a port in use is "access denied".
    if code in (errno.EBUSY, errno.EAGAIN) or "PermissionError(" in str(error):
        return Unavailable(
            f"{name} is in use. Stop the other controller, or close the serial monitor or "
            f"terminal that has it open. On Linux, `fuser -v {name}` names the program."
        )
    if code in (errno.EACCES, errno.EPERM):
        return SetupError(
            f"no permission to open {name}. Join the group that `ls -lL {name}` shows, as with "
            "`sudo usermod -aG dialout $USER`, then log in again."
        )
    if code == errno.EISDIR or f"configure port: ({errno.ENOTTY}," in str(error):
        return SetupError(f"{name} is not a serial port. {_present(list_ports)}")
    if code == errno.EINVAL:
        return SetupError(f"{name} refuses these settings. Check baudrate, bytesize and parity.")
    if code == errno.ENOENT or "FileNotFoundError(" in str(error):
        return LinkError(f"{name} is not there. {_present(list_ports)}")
    return LinkError(f"cannot open {name}: {error}")


def _find(settings: PortSettings, list_ports: ListPorts) -> str:
    number = (settings.usb_serial or "").lower()  # Windows reports it in capitals
    found = [
        port
        for port in list_ports()
        if settings.usb_id in (None, _usb_id(port))
        and number in ("", (port.serial_number or "").lower())
    ]
    wanted = _usb_keys(settings.usb_id, settings.usb_serial)
    if not found:
        raise LinkError(f"no device has {wanted}. {_present(list_ports)}")
    if len(found) > 1:
        raise SetupError(
            f"several devices have {wanted}: {_listed(found)}. Choose one by 'usb_serial', or by "
            "a 'port' under /dev/serial/by-path."
        )
    return found[0].device


def _present(list_ports: ListPorts) -> str:
    ports = _listed(list_ports())
    return f"The ports here are: {ports}." if ports else "No serial port is plugged in."


def _listed(ports: Iterable[ListPortInfo]) -> str:
    keys = {port.device: _usb_keys(_usb_id(port), port.serial_number) for port in ports}
    return ", ".join(f"{name} ({usb})" if usb else name for name, usb in sorted(keys.items()))


def _usb_id(port: ListPortInfo) -> str | None:
    return None if port.vid is None else f"{port.vid:04x}:{port.pid:04x}"


def _usb_keys(usb_id: str | None, usb_serial: str | None) -> str:
    keys = {"usb_id": usb_id, "usb_serial": usb_serial}
    return " and ".join(f"{key} = {value!r}" for key, value in keys.items() if value)
