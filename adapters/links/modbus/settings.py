"""The config keys of a Modbus link and of its signals."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from adapters.links.base import Address, LinkSettings
from adapters.serial_port.settings import AnyCase

Table = Literal["holding", "input", "coil", "discrete"]
WordOrder = Literal["high_first", "low_first"]
Type = Literal["int16", "uint16", "int32", "uint32", "int64", "uint64", "float32", "float64"]

BIT_TABLES = ("coil", "discrete")
ADDRESSES = 65536

# As for any other number, quotes round it do no harm.
Unquoted = BeforeValidator(
    lambda value: int(value) if isinstance(value, str) and value.strip().isdecimal() else value
)


class ModbusSettings(LinkSettings):
    host: str | None = Field(
        None, min_length=1, description="The name or IP address of a device or a gateway."
    )
    port: Annotated[int | str, Unquoted] = Field(
        502, description="The TCP port, or without a host the serial port, such as COM3."
    )
    framing: Annotated[Literal["tcp", "rtu"] | None, AnyCase] = Field(
        None, description="The frames to send, by default tcp with a host and rtu without one."
    )
    baudrate: int = Field(19200, gt=0, le=100_000_000, description="The serial port's speed.")
    parity: Annotated[Literal["none", "even", "odd"], AnyCase] = Field(
        "none", description="The serial port's parity."
    )
    stopbits: Annotated[Literal[1, 2], Unquoted] = Field(
        1, description="The serial port's number of stop bits."
    )
    unit: int = Field(1, ge=0, le=255, description="The unit of each signal that names none.")
    word_order: WordOrder = Field(
        "high_first", description="Which register of a 32-bit or 64-bit value comes first."
    )
    max_registers: int = Field(
        120, ge=1, le=123, description="The most registers that are joined into one request."
    )
    gap: float = Field(
        0.0, ge=0, le=10, description="The seconds of silence that a device needs before a request."
    )

    @property
    def rtu(self) -> bool:
        return self.framing == "rtu" or self.host is None

    @model_validator(mode="after")
    def _one_transport(self) -> Self:
        if self.host is None:
            if isinstance(self.port, int) or not self.port.isprintable() or not self.port:
                raise ValueError(
                    'say which device: host = "127.0.0.1" for TCP, or port = "/dev/ttyUSB0" for RTU'
                )
            if self.framing == "tcp":
                raise ValueError("a serial port carries RTU frames. Remove 'framing'")
        elif self.host.count(":") == 1:  # an IPv6 address has more
            raise ValueError("'host' takes only a name or an address. Give the port as 'port'")
        elif not (isinstance(self.port, int) and 0 < self.port < 65536):
            raise ValueError("with a 'host', 'port' is a number from 1 to 65535")
        elif serial := self.model_fields_set & {"baudrate", "parity", "stopbits"}:
            raise ValueError(f"'{min(serial)}' is for a serial port. Remove it, or remove 'host'")
        return self


class ModbusRead(Address):
    table: Annotated[Table, AnyCase] = Field("holding", description="The table that holds it.")
    address: int = Field(
        ge=0, lt=ADDRESSES, description="The address of its first register, counted from zero."
    )
    type: Annotated[Type | None, AnyCase] = Field(
        None, description="The number's type, which is uint16 by default and absent for a bit."
    )
    unit: int | None = Field(None, ge=0, le=255, description="The unit, if it is not the link's.")
    word_order: WordOrder | None = Field(
        None, description="The order of the registers, if it is not the link's."
    )
    swap_bytes: bool = Field(False, description="Whether each register has its low byte first.")

    @property
    def size(self) -> int:
        """In registers or bits."""
        return int(self.type[-2:]) // 16 if self.type else 1

    @model_validator(mode="after")
    def _fits_the_table(self) -> Self:
        if self.table in BIT_TABLES and self.type:
            raise ValueError(f"the {self.table} table holds single bits. Remove 'type'")
        if self.address + self.size > ADDRESSES:
            raise ValueError(f"a {self.type} at {self.address} runs past the last register")
        return self


class ModbusWrite(ModbusRead):
    function: Annotated[Literal[5, 6, 15, 16] | None, Unquoted] = Field(
        None, description="The function code, by default 16 for registers and 5 for a coil."
    )

    @field_validator("table")
    @classmethod
    def _writable(cls, table: Table) -> Table:
        if table in ("input", "discrete"):
            raise ValueError(f'the {table} table is read-only. Write to "holding" or "coil"')
        return table

    @model_validator(mode="after")
    def _function_fits(self) -> Self:
        fitting = (5, 15) if self.table == "coil" else (6, 16) if self.size == 1 else (16,)
        if self.function and self.function not in fitting:
            choice = " or ".join(map(str, fitting))
            raise ValueError(f"function {self.function} cannot write this signal. Use {choice}")
        return self
