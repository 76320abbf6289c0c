"""Find the adapter or the link type that a table asks for. Only that one is imported."""

import builtins
from collections.abc import Iterator, Mapping
from importlib.metadata import entry_points
from pkgutil import resolve_name
from typing import Any, Literal, NamedTuple, cast

from adapters.contract import Adapter, AdapterConfig, SetupError
from adapters.links import Address, Link, LinkSettings
from adapters.wording import shown, suggest

ENTRY_POINTS = "reszo_online.adapters"
LINK_ENTRY_POINTS = "reszo_online.links"

LinkClass = type[Link[Any, Any, Any]]

# By type, and then by the word that tells its kinds apart.
_BUILT_IN = {
    "command": {"": "adapters.command:CommandAdapter"},
    "fmu": {"": "adapters.fmu:FmuAdapter"},
    "python": {"": "adapters.function:FunctionAdapter"},
    "serial": {
        "framed": "adapters.serial_port.framed:FramedAdapter",
        "text": "adapters.serial_port.text:TextAdapter",
    },
    "zmq": {
        "connect": "adapters.zeromq.client:ClientAdapter",
        "bind": "adapters.zeromq.cosimulation:CosimulationAdapter",
    },
}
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
        raise SetupError(
            f"'type' is missing. Choose from: {', '.join(adapter_types())}. "
            "For an instrument or a PLC, write [links.NAME] instead."
        )
    name = str(keys["type"]).strip().lower()
    if name not in _BUILT_IN:
        return _plug_in(name)
    kind: type[Adapter[Any]] = resolve_name(_BUILT_IN[name][_variant(name, keys)])
    return kind


class Keys(NamedTuple):
    table: Literal["adapter", "links", "read", "write"]  # the last two are a signal's, on that link
    type: str
    variant: str  # the protocol of a serial adapter, "connect" or "bind" for zmq, or else empty
    model: builtins.type[AdapterConfig]


def settings_models() -> Iterator[Keys]:
    """The keys of every built-in adapter and link, apart from `type`. It needs the extra `fmu`."""
    for name, variants in _BUILT_IN.items():
        for variant, source in variants.items():
            yield Keys("adapter", name, variant, resolve_name(source).Config)
    for name in _LINKS:
        kind = link_class(name)
        yield Keys("links", name, "", kind.Settings)
        yield Keys("read", name, "", kind.Read)
        yield Keys("write", name, "", kind.Write)


def _variant(name: str, keys: Mapping[str, object]) -> str:
    if "" in _BUILT_IN[name]:
        return ""
    if name == "serial":
        if "send" in keys and "protocol" not in keys:
            raise SetupError("'send' is for bench instruments. Add protocol = \"text\".")
        protocol = str(keys.get("protocol", "framed")).strip().lower()
        if protocol not in (known := _BUILT_IN[name]):
            raise SetupError(f"protocol {shown(protocol)} is unknown. {suggest(protocol, known)}")
        return protocol
    if "bind" not in keys:
        if misplaced := keys.keys() & {"format", "cost", "fields"}:
            raise SetupError(
                f"'{min(misplaced)}' is for a simulator that sends the requests. "
                "Give its address as 'bind', with no 'connect'."
            )
        return "connect"
    if "connect" in keys:
        raise SetupError(
            "both 'connect' and 'bind' are given. Keep 'connect' for a plant that answers "
            "requests, or 'bind' for a simulator that sends them."
        )
    return "bind"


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
