"""The config keys that choose a serial port and set it up."""

import re
from typing import Annotated, Any, Literal, Self
from urllib.parse import urlsplit

from pydantic import BeforeValidator, Field, field_validator, model_validator

from adapters.contract import AdapterConfig

NETWORK_URLS = ("socket://", "rfc2217://")
PARITIES = {"none": "N", "even": "E", "odd": "O", "mark": "M", "space": "S"}

AnyCase = BeforeValidator(lambda value: value.lower() if isinstance(value, str) else value)
BootTime = Annotated[
    float,
    Field(ge=0, le=30, description="Seconds between opening the port and the first byte sent."),
]


class PortSettings(AdapterConfig):
    port: str | None = Field(
        default=None,
        min_length=1,
        description="A device such as /dev/ttyUSB0 or COM3, or a URL such as socket://HOST:PORT.",
    )
    usb_serial: str | None = Field(
        default=None, min_length=1, description="Finds the port by its USB serial number."
    )
    usb_id: str | None = Field(default=None, description="Finds the port by its USB VID:PID.")
    baudrate: int = Field(default=115200, gt=0, le=100_000_000, description="Bits per second.")
    bytesize: Literal[7, 8] = Field(default=8, description="Data bits in each character.")
    parity: Literal["none", "even", "odd", "mark", "space"] = Field(
        default="none", description="The parity bit."
    )
    stopbits: float = Field(default=1, description="Stop bits: 1, 1.5 or 2.")
    flow_control: Annotated[Literal["none", "xonxoff", "rtscts", "dsrdtr"], AnyCase] = Field(
        default="none", description="How the device holds back what is sent to it."
    )
    dtr: bool = Field(
        default=True, description="Whether the DTR line is on while the port is open."
    )
    rts: bool = Field(
        default=True, description="Whether the RTS line is on while the port is open."
    )
    boot_time: BootTime = 0.0

    @field_validator("port")
    @classmethod
    def _whole_address(cls, port: str | None) -> str | None:
        if port and not port.isprintable():
            raise ValueError("it holds a control character; write backslashes in 'single quotes'")
        if port and port.lower().startswith(NETWORK_URLS):
            url = urlsplit(port)
            if not (url.hostname and url.port):
                raise ValueError(f'give a host and a port, as in "{url.scheme}://127.0.0.1:5025"')
        return port

    @field_validator("usb_id")
    @classmethod
    def _vid_pid(cls, usb_id: str | None) -> str | None:
        if usb_id is not None and not re.fullmatch(r"[0-9a-fA-F]{4}:[0-9a-fA-F]{4}", usb_id):
            raise ValueError('write VID:PID, four hex digits each, as in "2341:0043"')
        return usb_id and usb_id.lower()

    @field_validator("parity", mode="before")
    @classmethod
    def _word_or_letter(cls, parity: Any) -> Any:
        words = {letter: word for word, letter in PARITIES.items()}
        return words.get(parity.upper(), parity.lower()) if isinstance(parity, str) else parity

    @field_validator("stopbits")
    @classmethod
    def _stop_bits(cls, stopbits: float) -> float:
        if stopbits not in (1, 1.5, 2):
            raise ValueError("choose 1, 1.5 or 2")
        return stopbits

    @model_validator(mode="after")
    def _one_way_to_choose(self) -> Self:
        by_usb = self.usb_serial or self.usb_id
        if self.port and by_usb:
            raise ValueError("give either 'port', or 'usb_serial' and 'usb_id', not both")
        if not (self.port or by_usb):
            raise ValueError(
                "say which device: port = \"/dev/ttyACM0\" or \"COM3\", or 'usb_serial' or 'usb_id'"
            )
        return self
