"""Simulated equipment that speaks a link's protocol, for `reszo sim` and `reszo init --link`."""

from pkgutil import resolve_name

from adapters.registry import link_types
from adapters.wording import shown, suggest
from sim.devices.base import Device

# By the type of link that reaches it.
DEVICES = {
    "modbus": "sim.devices.modbus:ModbusDevice",
    "serial": "sim.devices.scpi:SerialServerDevice",
    "visa": "sim.devices.scpi:ScpiDevice",
}


def device_class(link: str) -> type[Device]:
    """Raises ValueError."""
    if link not in DEVICES:
        fix = suggest(link, DEVICES)
        if link in link_types():
            fix = (
                f"Start from one of {', '.join(DEVICES)}, and change the link as the manual shows."
            )
        raise ValueError(
            f"there is no simulated device for a link of the type {shown(link)}. {fix}"
        )
    kind: type[Device] = resolve_name(DEVICES[link])
    return kind
