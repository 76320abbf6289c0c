"""The config keys that choose a serial port and set it up."""

import re
from typing import Annotated, Any, Literal, Self
from urllib.parse import urlsplit

from pydantic import BeforeValidator, Field, field_validator, model_validator

from adapters.contract import AdapterConfig

NETWORK_URLS = ("socket://", "rfc2217://")
PARITIES = {"none": "N", "even": "E", "odd": "O", "mark": "M", "space": "S"}

AnyCase = BeforeValidator(lambda value: value.lower() if isinstance(value, str) else value)
BootTime = Annotated[float, Field(ge=0, le=30)]


class PortSettings(AdapterConfig):
    port: str | None = Field(None, min_length=1)  # a device or a pyserial URL
    usb_serial: str | None = Field(None, min_length=1)
    usb_id: str | None = None  # VID:PID
    baudrate: int = Field(115200, gt=0, le=100_000_000)
    bytesize: Literal[7, 8] = 8
    parity: Literal["none", "even", "odd", "mark", "space"] = "none"
    stopbits: float = 1
    flow_control: Annotated[Literal["none", "xonxoff", "rtscts", "dsrdtr"], AnyCase] = "none"
    dtr: bool = True
    rts: bool = True
    boot_time: BootTime = 0.0  # seconds between opening the port and the first byte sent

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
