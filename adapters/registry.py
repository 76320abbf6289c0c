"""Find the adapter or the link type that a table asks for. Only that one is imported."""

from collections.abc import Mapping
from importlib.metadata import entry_points
from pkgutil import resolve_name
from typing import Any, cast

from adapters.contract import Adapter, AdapterConfig, SetupError
from adapters.links import Address, Link, LinkSettings
from adapters.wording import shown, suggest

ENTRY_POINTS = "reszo_online.adapters"
LINK_ENTRY_POINTS = "reszo_online.links"

LinkClass = type[Link[Any, Any, Any]]

_SERIAL = {
    "framed": "adapters.serial_port.framed:FramedAdapter",
    "text": "adapters.serial_port.text:TextAdapter",
}
_BUILT_IN = ("fmu", "python", "serial", "zmq")
_LINKS = {
    "epics": "adapters.links.epics:EpicsLink",
    "modbus": "adapters.links.modbus:ModbusLink",
    "mqtt": "adapters.links.mqtt:MqttLink",
    "opcua": "adapters.links.opcua:OpcUaLink",
    "serial": "adapters.links.text.serial_link:SerialLink",
    "visa": "adapters.links.text.visa_link:VisaLink",
}


def adapter_types() -> list[str]:
    """The values that `type` may take, with those of installed plug-ins."""
    return sorted({*_BUILT_IN, *_installed(ENTRY_POINTS)})


def link_types() -> list[str]:
    """Likewise for `[links.NAME]`."""
    return sorted({*_LINKS, *_installed(LINK_ENTRY_POINTS)})


def link_class(name: str) -> LinkClass:
    """The class for a link's `type`, which is given in lower case."""
    if name in _LINKS:
        return cast(LinkClass, resolve_name(_LINKS[name]))
    kind, source = _load(LINK_ENTRY_POINTS, name, suggest(name, link_types()))
    if not (
        _extends(kind, Link)
        and _extends(kind.Settings, LinkSettings)
        and _extends(kind.Read, Address)
        and _extends(kind.Write, Address)
    ):
        raise SetupError(
            f"type '{name}' comes from {source}, which must be a subclass of adapters.links.Link "
            "whose Settings extend LinkSettings, and whose Read and Write extend Address."
        )
    return cast(LinkClass, kind)


def adapter_class(table: Mapping[str, object]) -> type[Adapter[Any]]:
    """The class for a whole `[adapter]` table. Its `Config` validates the keys but `type`."""
    keys = {key.lower(): value for key, value in table.items()}
    if "type" not in keys:
        raise SetupError(f"'type' is missing. Choose from: {', '.join(adapter_types())}.")
    name = str(keys["type"]).strip().lower()
    if name not in _BUILT_IN:
        return _plug_in(name)
    kind: type[Adapter[Any]] = resolve_name(_built_in(name, keys))
    return kind


def _built_in(name: str, keys: Mapping[str, object]) -> str:
    if name == "python":
        return "adapters.function:FunctionAdapter"
    if name == "fmu":
        return "adapters.fmu:FmuAdapter"
    if name == "serial":
        if "send" in keys and "protocol" not in keys:
            raise SetupError("'send' is for bench instruments. Add protocol = \"text\".")
        protocol = str(keys.get("protocol", "framed")).strip().lower()
        if protocol not in _SERIAL:
            raise SetupError(f"protocol {shown(protocol)} is unknown. {suggest(protocol, _SERIAL)}")
        return _SERIAL[protocol]
    if "bind" not in keys:
        if misplaced := keys.keys() & {"format", "cost", "fields"}:
            raise SetupError(
                f"'{min(misplaced)}' is for a simulator that sends the requests. "
                "Give its address as 'bind', with no 'connect'."
            )
        return "adapters.zeromq.client:ClientAdapter"
    if "connect" in keys:
        raise SetupError(
            "both 'connect' and 'bind' are given. Keep 'connect' for a plant that answers "
            "requests, or 'bind' for a simulator that sends them."
        )
    return "adapters.zeromq.cosimulation:CosimulationAdapter"


def _plug_in(name: str) -> type[Adapter[Any]]:
    fix = "Did you mean 'zmq'?" if name in ("zeromq", "0mq") else suggest(name, adapter_types())
    if name in _LINKS:
        fix = "It is a type of link: write [links.NAME] in place of [adapter]."
    kind, source = _load(ENTRY_POINTS, name, fix)
    if not (_extends(kind, Adapter) and _extends(kind.Config, AdapterConfig)):
        raise SetupError(
            f"type '{name}' comes from {source}, which must be a subclass of "
            "adapters.Adapter whose Config is a subclass of adapters.AdapterConfig."
        )
    return cast(type[Adapter[Any]], kind)


def _installed(group: str) -> set[str]:
    return {point.name.lower() for point in entry_points(group=group)}


def _load(group: str, name: str, fix: str) -> tuple[Any, str]:
    """What a package has registered under this name, and where it comes from."""
    points = {p.value: p for p in entry_points(group=group) if p.name.lower() == name}
    if not points:
        raise SetupError(f"type {shown(name)} is unknown. {fix}")
    if len(points) > 1:
        raise SetupError(
            f"type '{name}' is claimed by {' and '.join(sorted(points))}. Uninstall all but one."
        )
    (point,) = points.values()
    try:
        return point.load(), point.value
    except Exception as error:
        raise SetupError(
            f"type '{name}' comes from {point.value}, which failed to load "
            f"({type(error).__name__}: {error}). Repair or reinstall its package."
        ) from error


def _extends(kind: object, base: type) -> bool:
    return isinstance(kind, type) and issubclass(kind, base)
