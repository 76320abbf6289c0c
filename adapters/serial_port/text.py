"""The text protocol of `[adapter]`: one template and one query, on the text links."""

from collections.abc import Sequence
from functools import partial
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator
from serial.tools.list_ports import comports

from adapters.contract import ExchangeError, LinkError, Reading, ReadingError, SetupError, Wiring
from adapters.links.base import Deadline
from adapters.links.layer import SignalLayer
from adapters.links.plan import COST, LinkPlan
from adapters.links.text.link import Order, TextLink
from adapters.links.text.replies import NumberParser, cost_group
from adapters.links.text.serial_link import SerialSettings, port_transport
from adapters.links.text.settings import Command, Notation, Pattern, Query, Setter
from adapters.links.text.templates import Template
from adapters.links.text.transport import Transport
from adapters.links.worker import Job
from adapters.serial_port.devices import ListPorts
from adapters.serial_port.settings import AnyCase, BootTime

# Keys about replies, which hold for the meter too unless it has its own.
_REPLY_KEYS = ("decimal_comma", "max_delay", "over_range", "no_reading")


class InstrumentSettings(SerialSettings):
    boot_time: BootTime = 2.5  # opening the port resets many a board


class TextConfig(InstrumentSettings):
    protocol: Annotated[Literal["text"], AnyCase] = Field(
        default="text", description="Chooses the text protocol."
    )
    send: Command = Field(description="A template that names every input, with its line ending.")
    query: Command | None = Field(
        default=None,
        description="What asks for the reading, with its line ending. "
        "With none, the reply to send is the reading.",
    )
    pattern: Pattern | None = Field(
        default=None, description="A regular expression that picks out the cost and the outputs."
    )
    unit: str | None = Field(
        default=None,
        min_length=1,
        description="The cost's unit, which other prefixes are converted to.",
    )
    notation: Notation = Field(
        default="decimal", description="How replies write numbers. signed_hex is two's complement."
    )
    meter: InstrumentSettings | None = Field(
        default=None, description="A second port, which takes the query."
    )

    @model_validator(mode="after")
    def _meter_fits(self) -> Self:
        if (self.meter or self).stream:
            if self.query:
                raise ValueError("an instrument that streams is not asked; remove 'query'")
        elif self.meter and not self.query:
            raise ValueError("[adapter.meter] needs a 'query' in [adapter] to ask it with")
        elif self.ack and not self.query:
            raise ValueError("with no 'query', the reply to 'send' is the reading; remove 'ack'")
        if self.meter and self.port and self.meter.port == self.port:
            raise ValueError("the meter has the same port; for one device, remove [adapter.meter]")
        return self


class _Instrument(TextLink[InstrumentSettings]):
    """Sends `send` and `query` exactly as they are written."""

    config: TextConfig
    wiring: Wiring
    list_ports: ListPorts

    def make_transport(self) -> Transport:
        return port_transport(self.settings, self.signals.folder, type(self).list_ports)

    def make_parser(self, name: str, query: Query) -> NumberParser:
        group = cost_group(query.pattern, self.wiring) if name == COST else name
        return NumberParser(name, query, self.settings, group if query.pattern else None)

    def make_query(self, name: str, query: Query) -> str | None:
        return None if self.settings.stream else query.query

    def make_orders(self) -> list[Order]:
        if not self.signals.writes:
            return []
        send = self.config.send
        ack = None if _send_asks(self.config) else self._ack(Setter(command=send))
        return [Order(list(self.wiring.inputs), Template(send, self.wiring), "", ack)]

    def send_setpoint(self, text: str, deadline: Deadline) -> None:
        if _send_asks(self.config):  # then reading sends it
            self._reader.questions[0].text = text
        else:
            super().send_setpoint(text, deadline)

    def check_alive(self, deadline: Deadline) -> None:
        if not _send_asks(self.config):  # or the last setpoint would be sent again
            super().check_alive(deadline)

    def confirms(self) -> bool:
        return not _send_asks(self.config) and super().confirms()

    def hazards(self) -> list[str]:
        return [] if _send_asks(self.config) else super().hazards()


class TextAdapter(SignalLayer[TextConfig]):
    """Sends a command made from a template, and reads numbers from the reply."""

    Config = TextConfig

    def __init__(
        self, config: TextConfig, wiring: Wiring, list_ports: ListPorts = comports
    ) -> None:
        members = {"config": config, "wiring": wiring, "list_ports": list_ports}
        plan = partial(LinkPlan, "serial", type("Instrument", (_Instrument,), members))
        asks = config.query or config.send
        source = plan(_ending_as(config, config.send))
        source.writes.update(dict.fromkeys(wiring.inputs, Setter(command=config.send)))
        plans = {"instrument": source}
        if config.meter:
            own = config.meter.model_fields_set
            shared = {key: getattr(config, key) for key in _REPLY_KEYS if key not in own}
            plans["meter"] = plan(_ending_as(config.meter.model_copy(update=shared), asks))
            # The supply gets no query, so only its own keys could confirm a command.
            unseen = source.settings.model_copy(update={"assume_delivery": True})
            plans["instrument"] = plan(unseen, writes=source.writes)
        query = Query(query=asks, pattern=config.pattern, notation=config.notation)
        reads = plans.get("meter", source).reads
        if cost_group(config.pattern, wiring) is not None:
            reads[COST] = query.model_copy(update={"unit": config.unit})
        reads.update(dict.fromkeys(wiring.outputs, query))
        super().__init__(config, wiring, plans)

    def exchange(self, seq: int, setpoint: Sequence[float], timeout: float) -> Reading:
        reading = super().exchange(seq, setpoint, timeout)
        if self.config.meter and (error := self._complaint_of_source(timeout)):
            self._settled = None
            kind = ReadingError if isinstance(error, ReadingError) else LinkError
            raise kind(f"link 'instrument': {error}", reading.outputs, cost=reading.cost)
        return reading

    def for_reading(self) -> SignalLayer[TextConfig]:
        if _send_asks(self.config):
            raise SetupError(
                "with no 'query', a reading needs a setpoint to be sent. Use --probe instead."
            )
        return super().for_reading()

    def _complaint_of_source(self, timeout: float) -> Exception | None:
        source = self._links[0]

        def check(job: Job) -> None:
            assert isinstance(source.link, TextLink)
            source.link.check_complaints(job.deadline)

        with self._call():
            error = self._run({source: check}, timeout, tolerated=1)[source].error
        return error if isinstance(error, ExchangeError) else None


def _send_asks(config: TextConfig) -> bool:
    """Whether the reply to `send` is the reading."""
    return not (config.query or config.meter or config.stream)


def _ending_as(settings: InstrumentSettings, command: str) -> InstrumentSettings:
    """Further commands end as this one does."""
    if "write_ending" in settings.model_fields_set:
        return settings
    ending = command[len(command.rstrip("\r\n")) :] or settings.line_ending or "\n"
    return settings.model_copy(update={"write_ending": ending})
