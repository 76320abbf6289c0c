"""A text instrument by its VISA resource name."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from pydantic import Field, field_validator

from adapters.claim import Claim
from adapters.contract import LinkError, PlantAbsent, SetupError
from adapters.links.base import Deadline, require
from adapters.links.text.link import TextLink
from adapters.links.text.settings import TextSettings
from adapters.links.text.transport import SocketTransport, Transport
from adapters.wording import plain

MAX_MESSAGE = 65536  # bytes
CLOSE_TIME = 0.2  # seconds

_SOCKET = re.compile(r"TCPIP[0-9]*::(?:\[(.+)\]|([^:]+))::([0-9]{1,5})::SOCKET", re.I)


class VisaSettings(TextSettings):
    resource: str = Field(
        min_length=1,
        description="The VISA resource name, such as TCPIP::HOST::5025::SOCKET or GPIB0::5::INSTR.",
    )
    backend: str | None = Field(
        default=None,
        description="PyVISA's backend: @py, @ivi, or the path of a VISA library. "
        "By default it is the system's VISA if there is one, and otherwise pyvisa-py.",
    )

    @field_validator("resource")
    @classmethod
    def _a_resource(cls, resource: str) -> str:
        resource = resource.strip()
        if serial := re.fullmatch(r"ASRL(.+?)(?:::INSTR)?", resource, re.I):
            port = f"COM{serial[1]}" if serial[1].isdigit() else serial[1]
            raise ValueError(f'is a serial port. Write type = "serial" and port = "{plain(port)}"')
        socket = _SOCKET.fullmatch(resource)
        if resource.upper().endswith("::SOCKET") and not (socket and 0 < int(socket[3]) < 65536):
            raise ValueError("write a raw socket as TCPIP::HOST::PORT::SOCKET")
        if not resource.isprintable() or re.fullmatch(r"(\w+://)?[\w.-]+:[0-9]+|[0-9.]+", resource):
            raise ValueError(
                "is no VISA resource name. On a network, write TCPIP::HOST::PORT::SOCKET or "
                "TCPIP::HOST::INSTR"
            )
        return resource


class VisaLink(TextLink[VisaSettings]):
    Settings = VisaSettings

    def make_transport(self) -> Transport:
        settings = self.settings
        if (socket := _SOCKET.fullmatch(settings.resource)) and settings.backend is None:
            return SocketTransport(socket[1] or socket[2], int(socket[3]))
        if settings.stream:
            raise SetupError("only a raw socket with no 'backend' can stream. Remove 'stream'.")
        return VisaTransport(settings, self.signals.folder)


class VisaTransport(Transport):
    """Whole messages, through PyVISA. A read is not made in slices, as ending one aborts it."""

    fetches = True

    def __init__(self, settings: VisaSettings, folder: Path) -> None:
        self._visa = require("pyvisa", "visa")
        self._settings, self._folder, self.name = settings, folder, settings.resource
        self._claim = Claim(f"visa://{settings.resource}")
        self._manager: Any = None
        self._resource: Any = None
        self._timeout = 0  # milliseconds, as last set
        self._needs_clear = False

    @property
    def is_open(self) -> bool:
        return self._resource is not None

    def open(self) -> None:
        self._claim.take()
        library, at, wrapper = (self._settings.backend or "").partition("@")
        if library and (self._folder / library).is_file():
            library = str(self._folder / library)
        try:
            self._manager = self._visa.ResourceManager(library + at + wrapper)
        except Exception as error:
            raise SetupError(
                f"cannot load a VISA library: {plain(str(error))}. Check 'backend', or install one "
                "with: pip install 'reszo-online[visa]'"
            ) from None

    def connect(self, deadline: Deadline) -> None:
        if self._resource is not None:
            return
        self._timeout = _milliseconds(deadline.left())
        try:
            resource = self._manager.open_resource(self.name, open_timeout=self._timeout)
        except Exception as error:
            raise self._cannot_open(error) from None
        if not hasattr(resource, "write_raw"):
            resource.close()
            raise SetupError(f"{self.name} takes no text commands. Check 'resource'.")
        self._resource = resource
        with self._io():
            resource.timeout = self._timeout
            # Other resources mark the end of a message themselves.
            if self._settings.line_ending or _SOCKET.fullmatch(self.name):
                resource.read_termination = (self._settings.line_ending or "\n")[-1]
            if self._needs_clear:
                # A device clear drops the late reply. Some backends and devices have none.
                with suppress(NotImplementedError, self._visa.VisaIOError):
                    resource.clear()
        self._needs_clear = False

    def write(self, data: bytes, deadline: Deadline) -> None:
        with self._io():
            self._allow(deadline.left())
            self._resource.write_raw(data)

    def read(self, seconds: float) -> bytes:
        with self._io():
            self._allow(seconds)
            try:
                data, _ = self._resource.visalib.read(self._resource.session, MAX_MESSAGE)
            except self._visa.VisaIOError as error:
                if error.error_code != self._visa.constants.StatusCode.error_timeout:
                    raise
                return b""
        return bytes(data)

    def abandon(self) -> None:
        resource, self._resource, self._needs_clear = self._resource, None, True
        if resource is not None:
            with suppress(Exception):
                resource.timeout = _milliseconds(CLOSE_TIME)
                resource.close()

    def close(self) -> None:
        self.abandon()  # the manager is shared by all links, and PyVISA closes it at exit
        self._claim.close()

    def _allow(self, seconds: float) -> None:
        if abs((wanted := _milliseconds(seconds)) - self._timeout) > 20:
            self._resource.timeout = self._timeout = wanted

    def _cannot_open(self, error: Exception) -> LinkError | SetupError:
        reason = plain(str(error.__cause__ or error)) or type(error).__name__
        invalid = self._visa.constants.StatusCode.error_invalid_resource_name
        if getattr(error, "error_code", None) == invalid:
            return SetupError(f"{self.name} is no resource name that VISA knows. Correct it.")
        # pyvisa-py says in this way that USB or GPIB needs a further package.
        if isinstance(error, ValueError) and re.search("install|no backend", reason, re.I):
            return SetupError(f"cannot use {self.name}: {reason}")
        return PlantAbsent(f"cannot open {self.name}: {reason}", sent=False)

    @contextmanager
    def _io(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # each backend raises its own kinds
            self.abandon()
            reason = plain(str(error)) or type(error).__name__
            raise LinkError(f"lost {self.name}: {reason}") from None


def _milliseconds(seconds: float) -> int:
    return max(1, math.ceil(1000 * seconds))
