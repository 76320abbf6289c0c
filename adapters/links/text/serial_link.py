"""A text instrument on a serial port, or behind a device server."""

from pathlib import Path
from urllib.parse import urlsplit

from serial.tools.list_ports import comports

from adapters.links.text.link import TextLink
from adapters.links.text.settings import TextSettings
from adapters.links.text.transport import SerialTransport, SocketTransport, Transport
from adapters.serial_port.devices import ListPorts
from adapters.serial_port.port import Port
from adapters.serial_port.settings import PortSettings


class SerialSettings(TextSettings, PortSettings):
    pass


class SerialLink(TextLink[SerialSettings]):
    Settings = SerialSettings

    def make_transport(self) -> Transport:
        return port_transport(self.settings, self.signals.folder, comports)


def port_transport(settings: PortSettings, folder: Path, list_ports: ListPorts) -> Transport:
    if (settings.port or "").lower().startswith("socket://"):
        url = urlsplit(settings.port or "")
        # A connection resets no board, so only a boot_time that the user has given counts.
        boot_time = settings.boot_time if "boot_time" in settings.model_fields_set else 0.0
        return SocketTransport(url.hostname or "", url.port or 0, boot_time)
    return SerialTransport(Port(settings, folder, list_ports))
