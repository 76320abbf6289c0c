"""The OPC UA link: each value is written in its node's type, and read with its status code."""

import math
import struct
import time
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from adapters.contract import LinkError, SetupError
from adapters.links.base import Deadline, Link, Receipt, Sample, SignalMap, require
from adapters.links.opcua.session import Session
from adapters.links.opcua.settings import NODE_ID, OpcUaRead, OpcUaSettings, OpcUaWrite
from adapters.links.values import Updates, whole
from adapters.wording import shown

INTEGERS = {
    "Boolean": (0, 1),
    "SByte": (-(2**7), 2**7 - 1),
    "Byte": (0, 2**8 - 1),
    **{f"Int{bits}": (-(2 ** (bits - 1)), 2 ** (bits - 1) - 1) for bits in (16, 32, 64)},
    **{f"UInt{bits}": (0, 2**bits - 1) for bits in (16, 32, 64)},
}
LAST_NUMBER_TYPE = 11  # the built-in types from Boolean to Double have the IDs 1 to 11
# With any other bad status, such as a timeout behind the server, the write may have been made.
REFUSALS = {
    "BadNotWritable",
    "BadUserAccessDenied",
    "BadOutOfRange",
    "BadTypeMismatch",
    "BadWriteNotSupported",
    "BadNodeIdUnknown",
    "BadInvalidState",
    "BadSecurityModeInsufficient",
}
OPEN = -math.inf, math.inf


class OpcUaLink(Link[OpcUaSettings, OpcUaRead, OpcUaWrite]):
    Settings, Read, Write = OpcUaSettings, OpcUaRead, OpcUaWrite

    def __init__(self, settings: OpcUaSettings, signals: SignalMap[OpcUaRead, OpcUaWrite]) -> None:
        super().__init__(settings, signals)
        self._ua = require("asyncua.ua", "opcua")
        self._session: Session | None = None
        self._ids: dict[str, Any] = {}  # by their text in the config
        self._types: dict[str, Any] = {}  # by input
        self._updates = Updates()

    def connect(self, deadline: Deadline) -> None:
        """A namespace's index and a node's type may change when the server restarts."""
        ua, signals = self._ua, self.signals
        self._session = Session(self.settings, signals.folder)
        self._session.open(deadline)
        nodes = {at.node: name for name, at in [*signals.reads.items(), *signals.writes.items()]}
        (namespaces,) = self._get([ua.NodeId(ua.ObjectIds.Server_NamespaceArray)], deadline)
        self._ids = {node: self._node_id(node, namespaces.Value.Value or []) for node in nodes}
        ids = list(self._ids.values())
        types = dict(zip(nodes, self._get(ids, deadline, "DataType"), strict=True))
        values = dict(zip(nodes, self._get(ids, deadline), strict=True))
        for node, name in nodes.items():
            if not (status := types[node].StatusCode).is_good():
                # No SetupError, as a server that is starting may not have its nodes yet.
                raise LinkError(
                    f"'{name}': the server has no variable {node} ({status.name})", sent=False
                )
        for name, at in signals.writes.items():
            self._types[name] = self._type(name, types[at.node].Value.Value, values[at.node].Value)

    def close(self) -> None:
        if self._session:
            self._session.close()
            self._session = None

    @classmethod
    def readback(cls, write: OpcUaWrite) -> OpcUaRead | None:
        return OpcUaRead(node=write.node) if write.readable else None

    def limits(self, name: str) -> tuple[float, float]:
        return INTEGERS.get(self._types[name].name, OPEN) if name in self._types else OPEN

    def write(
        self, values: Mapping[str, float], deadline: Deadline
    ) -> Iterator[tuple[str, Receipt]]:
        ua, typed, request = self._ua, {}, self._ua.WriteParameters()
        for name, value in values.items():
            node, kind = self.signals.writes[name].node, self._types[name]
            try:
                typed[name] = _as(kind.name, value, self.signals.bounds.get(name, OPEN))
            except OverflowError:
                yield name, Receipt(problem=f"{value:g} does not fit a {kind.name}", sent=False)
                continue
            self.trace(">", f"write {node} {kind.name} {typed[name]!r}")
            # Many servers refuse a value that comes with a status or a time stamp.
            data = ua.DataValue(ua.Variant(typed[name], kind), None)
            request.NodesToWrite.append(
                ua.WriteValue(self._ids[node], ua.AttributeIds.Value, Value=data)
            )
        for name, status in zip(typed, self._call("write", request, typed, deadline), strict=True):
            node = self.signals.writes[name].node
            if not status.value:
                yield name, Receipt(float(typed[name]))
                continue
            self.trace("<", f"{node} {status.name}")
            if status.name == "GoodClamped":
                sample = _sample(node, *self._get([self._ids[node]], deadline))
                yield name, Receipt(math.nan if sample.problem else sample.value)
            elif status.is_good():
                yield name, Receipt(float(typed[name]))
            else:
                problem = f"{node} answered the write with {status.name}"
                yield name, Receipt(problem=problem, sent=status.name not in REFUSALS)

    def read(
        self, names: Sequence[str], since: float, deadline: Deadline
    ) -> Iterator[tuple[str, Sample]]:
        reads, asked = self.signals.reads, time.monotonic()
        results = self._get([self._ids[reads[name].node] for name in names], deadline)
        for name, data in zip(names, results, strict=True):
            sample = _sample(reads[name].node, data)
            self.trace("<", f"{reads[name].node} {sample.value!r} {sample.problem}")
            if reads[name].wait_for_update:
                date = self._updates.date(name, data.SourceTimestamp, asked)
                sample = Sample(sample.value, sample.problem, date)
            yield name, sample

    def _get(self, ids: list[Any], deadline: Deadline, attribute: str = "Value") -> Any:
        ua = self._ua
        request = ua.ReadParameters(MaxAge=0)  # from the device, and not from the server's cache
        request.NodesToRead = [ua.ReadValueId(node, ua.AttributeIds[attribute]) for node in ids]
        return self._call("read", request, ids, deadline)

    def _call(self, service: str, request: Any, items: Any, deadline: Deadline) -> Any:
        if not items:
            return []
        if not self._session:
            raise LinkError(f"not connected to {self.settings.url}", sent=False)
        call = getattr(self._session.client.uaclient, service)
        results = self._session.call(call(request), deadline) or []
        if len(results) != len(items):
            raise LinkError(f"the server gave {len(results)} results for {len(items)} nodes")
        return results

    def _node_id(self, node: str, namespaces: list[str]) -> Any:
        parts = NODE_ID.fullmatch(node)
        assert parts
        if parts["uri"] and parts["uri"] not in namespaces:
            raise LinkError(
                f"the server has no namespace {parts['uri']}. It has {', '.join(namespaces)}.",
                sent=False,
            )
        index = namespaces.index(parts["uri"]) if parts["uri"] else int(parts["index"] or 0)
        try:
            node_id = self._ua.NodeId.from_string(f"ns={index};{parts['rest']}")
            self._ua.ua_binary.nodeid_to_binary(node_id)
        except Exception:  # each kind of identifier has its own error
            raise SetupError(f"{shown(node)} is no valid node ID. Correct it.") from None
        return node_id

    def _type(self, name: str, declared: Any, value: Any) -> Any:
        """A derived type, such as Duration, shows its built-in type only in its value."""
        built_in = declared.NamespaceIndex == 0 and declared.Identifier in range(
            1, LAST_NUMBER_TYPE + 1
        )
        kind = self._ua.VariantType(declared.Identifier) if built_in else value.VariantType
        if kind.value not in range(1, LAST_NUMBER_TYPE + 1) or isinstance(value.Value, list):
            raise SetupError(
                f"'{name}': {self.signals.writes[name].node} holds {shown(value.Value)}, "
                "and not one number. Name another node."
            )
        return kind


def _as(kind: str, value: float, bounds: tuple[float, float]) -> float:
    """The value that a node of this type would hold. Raises OverflowError."""
    if kind not in INTEGERS:
        return struct.unpack("<f", struct.pack("<f", value))[0] if kind == "Float" else float(value)
    number, (low, high) = whole(value, bounds), INTEGERS[kind]
    if not low <= number <= high:
        raise OverflowError
    return bool(number) if kind == "Boolean" else number


def _sample(node: str, data: Any) -> Sample:
    value, status = data.Value.Value if data.Value else None, data.StatusCode
    number = float(value) if isinstance(value, int | float) else math.nan
    if status is not None and not status.is_good():
        return Sample(number, f"{node} has the status {status.name}")
    if not math.isfinite(number):
        return Sample(number, f"{node} holds {shown(value)}, and not one finite number")
    return Sample(number)
