"""The text protocol, for instruments whose firmware is not the user's."""

import re
import time
from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator
from serial.tools.list_ports import comports

from adapters.contract import Adapter, Reading, ReadingError, Wiring
from adapters.serial_port.devices import ListPorts
from adapters.serial_port.instrument import Instrument
from adapters.serial_port.port import Port
from adapters.serial_port.replies import ReplyReader
from adapters.serial_port.settings import AnyCase, BootTime, PortSettings
from adapters.serial_port.templates import Template
from adapters.wording import shown


def _unescaped(command: str) -> str:
    if re.search(r"\\[rn]", command):
        raise ValueError('\\n and \\r end a line only in "double quotes"; use those')
    return command


Command = Annotated[str, Field(min_length=1), AfterValidator(_unescaped)]
Commands = Annotated[
    list[Command], BeforeValidator(lambda value: [value] if isinstance(value, str) else value)
]


class InstrumentSettings(PortSettings):
    # Nothing confirms a command, so none is sent to a board that opening the port has reset.
    boot_time: BootTime = 2.5
    on_connect: Commands = Field(default_factory=list)
    line_ending: Command | None = None  # of replies, beside CR and LF


class TextConfig(InstrumentSettings):
    protocol: Annotated[Literal["text"], AnyCase] = "text"
    send: Command
    query: Command | None = None
    pattern: str | None = Field(None, min_length=1)
    unit: str | None = Field(None, min_length=1)
    decimal_comma: bool = False
    max_delay: float = Field(10.0, gt=0)  # seconds after which no reply can come any more
    meter: InstrumentSettings | None = None  # the port that takes `query`, if another

    @field_validator("pattern")
    @classmethod
    def _compiles(cls, pattern: str | None) -> str | None:
        try:
            re.compile(pattern or "")
        except (re.error, OverflowError, RecursionError) as error:
            raise ValueError(f"it is no regular expression: {error}") from None
        return pattern

    @model_validator(mode="after")
    def _meter_fits(self) -> Self:
        if self.meter and not self.query:
            raise ValueError("[adapter.meter] needs a 'query' in [adapter] to ask it with")
        if self.meter and self.port and self.meter.port == self.port:
            raise ValueError("the meter has the same port; for one device, remove [adapter.meter]")
        return self


class TextAdapter(Adapter[TextConfig]):
    """Sends a command made from a template, and reads a number from the reply."""

    Config = TextConfig

    def __init__(self, config: TextConfig, wiring: Wiring, list_ports: ListPorts = comports):
        super().__init__(config, wiring)
        self._template = Template(config.send, wiring)
        self._source = self._meter = self._instrument(config, config.send, list_ports)
        self._instruments = [self._source]
        if config.meter and config.query:
            self._meter = self._instrument(config.meter, config.query, list_ports)
            self._instruments.append(self._meter)
        self._settled: str | None = None  # the command that `apply` has put in force

    def resolution(self) -> Sequence[float | None]:
        return self._template.grids

    def open(self) -> None:
        try:
            for instrument in self._instruments:
                instrument.port.open()
        except BaseException:
            self.close()
            raise
        for instrument in self._instruments:
            instrument.port.await_boot()

    def apply(self, seq: int, setpoint: Sequence[float], timeout: float) -> None:
        if self.config.query is None:
            self.exchange(seq, setpoint, timeout)  # its reply must not be left lying
            return
        self._settled = None
        command, _ = self._template.render(setpoint)
        deadline = time.monotonic() + timeout
        self._source.prepare(deadline)
        self._source.complaint = None
        # Steps sent down a pulled cable would add up to one jump when it is put back.
        self._source.check_alive(self.config.query, deadline)
        self._source.tell(command, deadline)
        self._settled = command

    def exchange(self, seq: int, setpoint: Sequence[float], timeout: float) -> Reading:
        settled, self._settled = self._settled, None  # after a failure, send it again
        command, sent = self._template.render(setpoint)
        deadline = time.monotonic() + timeout
        if self._source.prepare(deadline) or command != settled:
            settled = self._source.complaint = None
            if self.config.query:
                self._source.tell(command, deadline)
        # The meter comes second: a setpoint, such as a safe one, goes out even if it is absent.
        if self._meter is not self._source:
            self._meter.prepare(deadline)
            self._meter.complaint = None
        reading = self._meter.ask(self.config.query or command, deadline)
        if self._meter is not self._source:
            self._source.prepare(deadline)  # to hear of an error, or that it was unplugged
        for instrument in self._instruments:
            if instrument.complaint:
                raise ReadingError(f"{instrument.port.name} reports {shown(instrument.complaint)}")
        self._settled = settled
        return replace(reading, applied=sent)

    def close(self) -> None:
        self._settled = None
        for instrument in self._instruments:
            instrument.port.close()

    def _instrument(
        self, settings: InstrumentSettings, command: str, list_ports: ListPorts
    ) -> Instrument:
        """`command` shows how the device's lines end."""
        config, ending = self.config, (settings.line_ending or "").encode()
        newline = command[len(command.rstrip("\r\n")) :] or settings.line_ending or "\n"
        lines = (
            c if c.endswith(("\r", "\n", newline)) else c + newline for c in settings.on_connect
        )
        return Instrument(
            Port(settings, self.wiring.folder, list_ports, ending),
            "".join(lines),
            ReplyReader(self.wiring, config.pattern, config.unit, config.decimal_comma),
            ending,
            config.max_delay,
        )
