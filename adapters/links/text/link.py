"""A text instrument as a link. The link types differ only in their transport."""

import logging
import math
import time
from abc import abstractmethod
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import TypeVar

from adapters.contract import ExchangeError, LinkError, ReadingError, SetupError, Wiring
from adapters.links.base import POLL, Deadline, Link, Receipt, Sample, SignalMap
from adapters.links.text.channel import Channel
from adapters.links.text.dialogue import Dialogue, Question
from adapters.links.text.reader import Reader
from adapters.links.text.replies import NumberParser, Reply, StatusParser
from adapters.links.text.settings import Query, Setter, TextSettings
from adapters.links.text.templates import Template
from adapters.links.text.transport import Transport
from adapters.wording import shown

MAX_ERRORS = 32  # that are taken out of an error queue at a time
POLL_SHARE = 0.85  # of the time that is left, so that a slow input does not starve the others

SettingsT = TypeVar("SettingsT", bound=TextSettings)
log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Order:
    """One command, which sets these inputs."""

    names: Sequence[str]
    template: Template
    ending: str
    ack: StatusParser | None
    done: Question | None = None


class TextLink(Link[SettingsT, Query, Setter]):
    Read, Write = Query, Setter

    def __init__(self, settings: SettingsT, signals: SignalMap[Query, Setter]) -> None:
        super().__init__(settings, signals)
        self._transport = self.make_transport()
        self._channel = Channel(self._transport, settings, self.trace)
        parsers = {name: self.make_parser(name, query) for name, query in signals.reads.items()}
        queries = {name: self.make_query(name, query) for name, query in signals.reads.items()}
        self._reader = Reader(self._channel, settings, parsers, queries, signals.report_stray)
        self._dialogue: Dialogue = self._reader.dialogue
        self._orders = self.make_orders()
        self._error_query = self._status(settings.error_query, settings.no_error)
        self._done = self._status(settings.done, settings.done_reply)
        own = [self._error_query, self._done, *(order.done for order in self._orders)]
        self._dialogue.probes = [
            *self._reader.questions,
            *(question for question in own if question and not signals.read_only),
        ]
        self._greeted_at: int | None = None  # the count of misses by then
        self._old_errors = True  # the error queue may hold some that are not the next command's
        self._unconfirmed = False  # nothing has been heard of the last write

    @abstractmethod
    def make_transport(self) -> Transport: ...

    def make_parser(self, name: str, query: Query) -> NumberParser:
        return NumberParser(name, query, self.settings)

    def make_query(self, name: str, query: Query) -> str | None:
        """None for a value that comes unasked."""
        if query.query is None and not self.settings.stream:
            raise SetupError(
                f"'{name}' has no 'query'. Add one, or set stream = true on the link if the "
                "instrument sends it unasked."
            )
        return query.query and self._ended(query.query)

    def make_orders(self) -> list[Order]:
        orders = []
        for name, setter in self.signals.writes.items():
            wiring = Wiring(["value"], bounds=[self.signals.bounds[name]])
            template = Template(setter.command, wiring, f"'{name}' write")
            ending = self._ended(setter.command)[len(setter.command) :]
            done = self._status(setter.done, self.settings.done_reply)
            orders.append(Order([name], template, ending, self._ack(setter), done))
        return orders

    def check_alive(self, deadline: Deadline) -> None:
        """Steps sent down a pulled cable would add up to one jump when it is put back."""
        self._dialogue.check_alive(deadline)

    def send_setpoint(self, text: str, deadline: Deadline) -> None:
        self._channel.send(text, deadline)

    def confirms(self) -> bool:
        return bool(self._error_query or self._done) or all(o.ack or o.done for o in self._orders)

    def resolution(self, name: str) -> float | None:
        order = next(order for order in self._orders if name in order.names)
        return order.template.grids[order.names.index(name)]

    def hazards(self) -> list[str]:
        found, setters = [], self.signals.writes
        commands = dict.fromkeys(setter.command for setter in setters.values())
        lines = sum(len(command.strip().splitlines()) for command in commands)
        seen = self.confirms() or setters.keys() <= self.signals.reads.keys()
        if lines > 1 and not (seen or self.settings.gap or self._transport.fetches):
            found.append(
                f"its {lines} commands are sent with no pause, and nothing shows that each is "
                "taken. Some instruments drop such lines. Read the inputs back, or set 'ack', "
                "'error_query' or 'gap'."
            )
        for setter in setters.values():
            if "?" in setter.command and self._reader.questions and not self._ack(setter):
                found.append(
                    f"the command {shown(setter.command)} looks like a query. If the instrument "
                    "answers it, set 'ack', or the answer may pass for a reading."
                )
                break
        return found

    def open(self) -> None:
        self._transport.open()

    def connect(self, deadline: Deadline) -> None:
        if self._channel.connect(deadline):
            self._greeted_at = None

    def reconnect(self, deadline: Deadline) -> None:
        """A port stays open, since opening it again would reset many a board."""
        self.connect(deadline)

    def write(
        self, values: Mapping[str, float], deadline: Deadline
    ) -> Iterator[tuple[str, Receipt]]:
        waiting, receipts = list(self._orders), dict[str, Receipt]()
        try:
            with self._guarded():
                self._prepare_to_write(deadline)
                while waiting:
                    receipts |= self._carry_out(waiting.pop(0), values, deadline)
                problem = self._await(self._done, deadline) if self._done else ""
        except ExchangeError as error:
            if not self._done:
                yield from receipts.items()
            yield from ((name, Receipt(sent=False)) for order in waiting for name in order.names)
            if len(waiting) < len(self._orders) - 1:
                error.sent = True
            raise
        for name, receipt in receipts.items():
            yield name, Receipt(problem=problem) if problem and not receipt.problem else receipt

    def read(
        self, names: Sequence[str], since: float, deadline: Deadline
    ) -> Iterator[tuple[str, Sample]]:
        samples: dict[str, Sample] = {}
        try:
            self._take(names, deadline, samples, careful=True)
        finally:
            # Even where it failed, what was read by then goes to the trips.
            yield from samples.items()

    def ping(self, deadline: Deadline) -> None:
        samples: dict[str, Sample] = {}
        try:
            self._take(self._reader.quickest(), deadline, samples, careful=False)
        finally:
            self.signals.report_stray({name: sample.number for name, sample in samples.items()})

    def check_complaints(self, deadline: Deadline) -> None:
        """For a link that is never read. Raises if it has sent an error, or is gone."""
        with self._guarded():
            self._prepare(deadline)
        for complaint in self._take_complaints():
            raise ReadingError(f"it reports {shown(complaint)}")

    def close(self) -> None:
        self._transport.close()
        self._dialogue.write_off()

    def _take(
        self, names: Sequence[str], deadline: Deadline, samples: dict[str, Sample], careful: bool
    ) -> None:
        """An error message spoils the samples, and one about the last write is raised."""
        with self._guarded():
            self._prepare(deadline)
            self._reader.read(names, deadline, samples, careful)
            complaints, refusals = self._take_complaints(), Counter[str]()
            unconfirmed, self._unconfirmed = self._unconfirmed, False
            if complaints and unconfirmed:
                # One that comes again with no write before it is about the measurement.
                refusals = Counter(complaints)
                if self._dialogue.in_step:
                    self.signals.report_stray({n: s.number for n, s in samples.items()})
                    self._reader.read(names, deadline, samples, careful)
                    refusals -= Counter(self._take_complaints())
        for complaint in refusals:
            raise ReadingError(f"it reports {shown(complaint)}")
        if complaints:
            self.signals.report_stray({name: sample.number for name, sample in samples.items()})
            for name, sample in samples.items():
                value = sample.value if math.isinf(sample.value) else math.nan
                samples[name] = Sample(value, f"it reports {shown(complaints[-1])}")

    def _take_complaints(self) -> list[str]:
        complaints = list(self._dialogue.complaints)
        self._dialogue.complaints.clear()
        return complaints

    def _prepare(self, deadline: Deadline) -> None:
        """Greet a device that may have been switched off and on."""
        dialogue = self._dialogue
        self.connect(deadline)
        dialogue.catch_up(deadline)
        if self._greeted_at == dialogue.misses or self.signals.read_only:
            return
        for command in self.settings.on_connect:
            text, ack = self._ended(command), self._ack(Setter(command=command))
            if not ack:
                self._channel.send(text, deadline)
            elif not dialogue.in_step:
                dialogue.post(Question(text, {"": ack}), deadline)
            elif not (reply := self._ask(Question(text, {"": ack}), deadline)).match:
                log.warning(self._said(f"answers {shown(command)} with", reply))
        self._greeted_at, self._old_errors = dialogue.misses, True
        self._reader.doubt()

    def _prepare_to_write(self, deadline: Deadline) -> None:
        self._prepare(deadline)
        self.check_alive(deadline)
        if self._dialogue.probes and (self.confirms() or any(o.ack for o in self._orders)):
            self._dialogue.get_in_step(deadline, self._dialogue.probes[0])
        self._clear_old_errors(deadline)
        self._dialogue.complaints.clear()

    def _clear_old_errors(self, deadline: Deadline) -> None:
        if self._error_query and self._old_errors:
            for _ in range(MAX_ERRORS):
                if (reply := self._ask(self._error_query, deadline)).match:
                    break
                log.warning(self._said("had an earlier error in its queue:", reply))
            self._old_errors = False

    def _carry_out(
        self, order: Order, values: Mapping[str, float], deadline: Deadline
    ) -> dict[str, Receipt]:
        try:
            text, sent = order.template.render([values[name] for name in order.names])
        except ValueError as error:
            return dict.fromkeys(order.names, Receipt(problem=str(error), sent=False))
        self._clear_old_errors(deadline)
        self._unconfirmed, problem = True, ""
        if not order.ack:
            self.send_setpoint(text + order.ending, deadline)
        elif not (
            reply := self._ask(Question(text + order.ending, {"": order.ack}), deadline)
        ).match:
            problem = f"it answers {shown(text.strip())} with {shown(reply.line)}"
        try:
            if self._error_query and not (reply := self._ask(self._error_query, deadline)).match:
                problem = f"after {shown(text.strip())}, it reports {shown(reply.line)}"
                self._old_errors = True
            if order.done and not problem:
                problem = self._await(order.done, deadline)
        except ExchangeError as error:
            error.sent = True  # whatever became of the query
            raise
        if problem:
            return dict.fromkeys(order.names, Receipt(problem=problem))
        return dict(zip(order.names, map(Receipt, sent), strict=True))

    def _await(self, done: Question, deadline: Deadline) -> str:
        """Poll until the device has finished. Gives the problem, if it has not in time."""
        until = time.monotonic() + POLL_SHARE * deadline.left()
        try:
            while not (reply := self._ask(done, deadline)).match:
                late = time.monotonic() + POLL + 2 * done.latency > until
                if late or not deadline.pause(POLL):
                    return (
                        f"it has not finished: it answers {shown(done.text.strip())} with "
                        f"{shown(reply.line)}. If it is only slow, raise [loop] timeout; if that "
                        "means done, set done_reply"
                    )
        except ExchangeError as error:
            error.sent = True
            raise
        return ""

    def _ask(self, question: Question, deadline: Deadline) -> Reply:
        return self._dialogue.ask(question, deadline).replies[""]

    def _said(self, what: str, reply: Reply) -> str:
        return f"link '{self.signals.link}' {what} {shown(reply.line)}"

    def _status(self, query: str | None, good: str) -> Question | None:
        if query is None:
            return None
        return Question(self._ended(query), {"": StatusParser(good, self.settings)})

    def _ack(self, setter: Setter) -> StatusParser | None:
        # IEEE 488.2 says what *OPC? is answered with.
        standard = r"\+?1" if setter.command.upper().count("*OPC?") == 1 else None
        pattern = setter.ack or self.settings.ack or standard
        return StatusParser(pattern, self.settings) if pattern else None

    def _ended(self, command: str) -> str:
        ending = self.settings.write_ending
        return command if command.endswith(("\r", "\n", ending)) else command + ending

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            yield
        except LinkError:
            lost = not self._transport.is_open
            with suppress(LinkError):
                self._transport.abandon()
            # A connection that we drop may lead to a device server, which passes late replies on.
            if lost or self._transport.fetches:
                self._dialogue.write_off()
            raise
