"""Simulated equipment that speaks a link's protocol, for `reszo sim` and `reszo init --link`."""

from pkgutil import resolve_name

from sim.devices.base import Device

# By the type of link that reaches it.
DEVICES = {
    "modbus": "sim.devices.modbus:ModbusDevice",
    "serial": "sim.devices.scpi:SerialServerDevice",
    "visa": "sim.devices.scpi:ScpiDevice",
}


def device_class(link: str) -> type[Device]:
    kind: type[Device] = resolve_name(DEVICES[link])
    return kind
