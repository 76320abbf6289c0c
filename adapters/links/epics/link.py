"""The EPICS link: put completion, alarm severity and drive limits, on either protocol."""

import math
import queue
import time
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Annotated, Literal

from pydantic import Field

from adapters.contract import LinkError, PlantAbsent, SetupError
from adapters.links.base import Address, Deadline, Link, LinkSettings, Receipt, Sample, SignalMap
from adapters.links.epics.channel_access import ChannelAccess
from adapters.links.epics.client import SEVERITIES, Client, Done, Reply
from adapters.links.epics.pv_access import PvAccess
from adapters.links.values import Updates, whole
from adapters.serial_port.settings import AnyCase

# Searches grow rarer with time, so a new one finds a returned IOC sooner.
SEARCH_TIME = 2.0
SCAN_SEARCH_TIME = 0.25  # more, for the SCAN fields, which a server that is no IOC lacks
FIRST_PERIODIC_SCAN = 3  # after Passive, Event and I/O Intr
EPICS_EPOCH = 631_152_000  # 1990, the time stamp of a record that never processed
INVALID = SEVERITIES.index("INVALID")


class EpicsSettings(LinkSettings):
    protocol: Annotated[Literal["ca", "pva"], AnyCase] = Field(
        default="ca", description="Channel Access (ca) or pvAccess (pva)."
    )


class _Pv(Address):
    shorthand = "pv"

    pv: str = Field(pattern=r"^[^\s\x00]+$", description="The name of the process variable.")


class EpicsRead(_Pv):
    reject: Annotated[Literal["invalid", "major", "minor"], AnyCase] = Field(
        default="invalid", description="The lowest alarm severity that makes the value no reading."
    )
    wait_for_update: bool | None = Field(
        default=None,
        description="Whether to wait for a new time stamp, by default only on a periodic record.",
    )


class EpicsWrite(_Pv):
    wait: bool = Field(
        default=True, description="Whether to wait for the record to complete the put."
    )


class EpicsLink(Link[EpicsSettings, EpicsRead, EpicsWrite]):
    Settings, Read, Write = EpicsSettings, EpicsRead, EpicsWrite

    def __init__(self, settings: EpicsSettings, signals: SignalMap[EpicsRead, EpicsWrite]) -> None:
        super().__init__(settings, signals)
        self._client: Client = PvAccess() if settings.protocol == "pva" else ChannelAccess()
        self._pvs = {at.pv for at in [*signals.reads.values(), *signals.writes.values()]}
        self._scan_fields = {
            name: f"{at.pv.removesuffix('.VAL')}.SCAN"
            for name, at in signals.reads.items()
            if at.wait_for_update is None and "." not in at.pv.removesuffix(".VAL")
        }
        self._described: dict[str, Reply] = {}
        self._searched = -math.inf
        self._periodic: set[str] = set()
        self._updates = Updates()

    def connect(self, deadline: Deadline) -> None:
        """Some PVs are enough, so that `safe` reaches the IOCs that are up."""
        self._search()
        self._await(self._pvs, SEARCH_TIME, deadline)
        self._describe(deadline)

    def reconnect(self, deadline: Deadline) -> None:
        """It does not wait for the PVs that were absent, which would hold up a ramp on the rest."""
        expected = (self._pvs & self._client.up) - self._client.lost
        if not expected or self._client.lost or time.monotonic() - self._searched > SEARCH_TIME:
            self.close()
            self._search()
            self._await(expected or self._pvs, SEARCH_TIME, deadline)
        self._describe(deadline)

    def _search(self) -> None:
        self._described, self._searched = {}, time.monotonic()
        self._client.open(self._pvs | set(self._scan_fields.values()))

    def _describe(self, deadline: Deadline) -> None:
        client, reads = self._client, self.signals.reads
        if not (found := self._pvs & client.up):
            raise PlantAbsent(self._absent(self._pvs), sent=False)
        new = found - self._described.keys()
        scans = {field for name, field in self._scan_fields.items() if reads[name].pv in new}
        self._await(scans, SCAN_SEARCH_TIME, deadline)
        calls = _Calls(client, deadline)
        for pv in new | (scans & client.up):
            client.describe(pv, calls.add(pv, pv))
        self._described |= dict(calls)
        for pv in self._pvs & self._described.keys():
            if problem := self._described[pv].error:
                del self._described[pv]
                raise SetupError(f"{pv} cannot be used: {problem}. Name another PV.")
        self._periodic = {
            name
            for name, field in self._scan_fields.items()
            if self._described.get(field, Reply()).value >= FIRST_PERIODIC_SCAN
        }

    def close(self) -> None:
        self._client.close()

    @classmethod
    def readback(cls, write: EpicsWrite) -> EpicsRead:
        return EpicsRead(pv=write.pv, wait_for_update=False)

    def limits(self, name: str) -> tuple[float, float]:
        low, high = self._described.get(self.signals.writes[name].pv, Reply()).limits
        return (low, high) if low < high else (-math.inf, math.inf)

    def write(
        self, values: Mapping[str, float], deadline: Deadline
    ) -> Iterator[tuple[str, Receipt]]:
        """A record that clamps or ignores a put reports success, so each is read back."""
        client, writes = self._client, self.signals.writes
        self._check_connection(deadline)
        calls, absent = _Calls(client, deadline), set()
        for name, value in values.items():
            at = writes[name]
            if at.pv not in self._described:
                absent.add(at.pv)
                yield name, Receipt(problem=self._absent([at.pv]), sent=False)
                continue
            if self._described[at.pv].whole:
                value = whole(value, self.signals.bounds.get(name, (-math.inf, math.inf)))
            self.trace(">", f"put {at.pv} {value!r}")
            client.put(at.pv, value, at.wait, calls.add(name, at.pv))
        puts: dict[str, Reply] = {}
        reads = self.signals.reads
        for name, reply in calls:
            pv = writes[name].pv
            if name in puts:
                self.trace("<", f"{pv} {_shown(reply)}")
                yield name, _receipt(pv, puts[name], reply)
            elif not (reply.error or absent) and name in reads and reads[name].pv == pv:
                yield name, Receipt()  # the readback that follows tells what it took
            else:
                puts[name] = reply
                client.get(pv, calls.add(name, pv))
        if absent:
            raise PlantAbsent(self._absent(absent))

    def read(
        self, names: Sequence[str], since: float, deadline: Deadline
    ) -> Iterator[tuple[str, Sample]]:
        self._check_connection(deadline)
        reads, calls, asked = self.signals.reads, _Calls(self._client, deadline), time.monotonic()
        for name in names:
            if reads[name].pv in self._described:
                self._client.get(reads[name].pv, calls.add(name, reads[name].pv))
        for name, reply in calls:
            self.trace("<", f"{reads[name].pv} {_shown(reply)}")
            yield name, self._sample(name, reply, asked)
        if absent := {reads[name].pv for name in names} - self._described.keys():
            raise PlantAbsent(self._absent(absent))

    def _sample(self, name: str, reply: Reply, asked: float) -> Sample:
        at = self.signals.reads[name]
        if reply.error:
            return Sample(problem=f"{at.pv}: {reply.error}")
        problem = ""
        if reply.severity >= SEVERITIES.index(at.reject.upper()):
            problem = f"{at.pv} {_alarm(reply)}"
        elif not math.isfinite(reply.value):
            problem = f"{at.pv} holds {reply.value}"
        if at.wait_for_update or name in self._periodic:
            return Sample(reply.value, problem, self._updates.date(name, reply.stamp, asked))
        return Sample(reply.value, problem)

    def _check_connection(self, deadline: Deadline) -> None:
        """The libraries reconnect unseen, but an IOC that restarted has reset its setpoints."""
        if lost := self._client.lost & self._pvs:
            raise LinkError(f"{_listed(lost)} disconnected", sent=False)
        if not deadline.left():
            raise LinkError("the time was up before the IOC could be asked", sent=False)

    def _await(self, pvs: set[str], seconds: float, deadline: Deadline) -> None:
        end = time.monotonic() + min(seconds, deadline.left() / 2)
        while not pvs <= self._client.up and time.monotonic() < end and deadline.left():
            time.sleep(0.002)

    def _absent(self, pvs: Collection[str]) -> str:
        variable = f"EPICS_{self.settings.protocol.upper()}_ADDR_LIST"
        return f"no IOC answers for {_listed(pvs)}. Check the name, and {variable}."


class _Calls:
    """Requests in flight. Their queue is their own, so no later call can get a late reply."""

    def __init__(self, client: Client, deadline: Deadline) -> None:
        self._client, self._deadline = client, deadline
        self._waiting: dict[str, str] = {}
        self._replies: queue.SimpleQueue[tuple[str, Reply]] = queue.SimpleQueue()

    def add(self, key: str, pv: str) -> Done:
        self._waiting[key] = pv
        return lambda reply: self._replies.put((key, reply))

    def __iter__(self) -> Iterator[tuple[str, Reply]]:
        lost: list[str] = []
        while self._waiting:
            if self._replies.empty():
                self._client.flush()
            with suppress(queue.Empty):
                key, reply = self._replies.get(timeout=self._deadline.slice())
                pv = self._waiting.pop(key)
                if reply.lost:
                    lost.append(pv)
                else:
                    yield key, reply
                continue
            if set(self._waiting.values()) <= self._client.lost:
                lost += self._waiting.values()
                break
            if not self._deadline.left():
                self._client.close()  # or a request could still be sent, after an outage
                raise LinkError(f"no reply from {_listed(self._waiting.values())}")
        if lost:
            self._client.close()
            raise LinkError(f"{_listed(lost)} disconnected")


def _receipt(pv: str, put: Reply, after: Reply) -> Receipt:
    if put.error:
        return Receipt(after.value, f"{pv} refused the put: {put.error}", sent=False)
    if after.error:
        return Receipt(problem=f"{pv} cannot be read back: {after.error}")
    if after.severity >= INVALID and "." not in pv.removesuffix(".VAL"):
        return Receipt(problem=f"after the put, {pv} {_alarm(after)}")
    return Receipt(after.value)


def _alarm(reply: Reply) -> str:
    text = f"has severity {SEVERITIES[min(reply.severity, INVALID)]}"
    text += f" ({reply.status})" if reply.status else ""
    return text + (", and has never processed" if reply.stamp[0] == EPICS_EPOCH else "")


def _shown(reply: Reply) -> str:
    return reply.error or f"{reply.value!r} {_alarm(reply) if reply.severity else ''}"


def _listed(pvs: Collection[str]) -> str:
    first, *others = sorted(pvs)
    return f"{first} and {len(others)} more" if others else first
