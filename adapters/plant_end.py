"""The plant's end of a link, which `reszo sim` serves on.

Encoding and sending are apart, so that a simulated plant can lose, delay, repeat or spoil a reply.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import Enum
from typing import ClassVar


class Absent(Enum):
    COST = "the reply has no cost field"


# Anything but a finite number makes a reply that the controller must refuse.
Cost = float | str | Absent | None


@dataclass(frozen=True, slots=True)
class Request:
    seq: int
    setpoint: Sequence[float] | None  # None asks where the plant is
    sender: object = None  # whatever `send` needs to find the asker again


class PlantEnd(ABC):
    """Building one claims its address, and raises SetupError if that is unavailable."""

    # Bytes. The controller refuses a longer reply.
    reply_limit: ClassVar[int]

    @property
    @abstractmethod
    def address(self) -> str:
        """What a controller connects to, with any wildcard resolved."""

    @abstractmethod
    def receive(self, timeout: float) -> Request | None:
        """The next request, or None if no well-formed one came within `timeout` seconds."""

    @abstractmethod
    def encode_reading(
        self,
        seq: int,
        cost: Cost,
        outputs: Mapping[str, float] | None = None,
        applied: Sequence[float] | None = None,
    ) -> bytes:
        """A whole, well-framed reply, even for a cost that is NaN, None, a string or absent.

        A format with no place for `applied` leaves it out.
        """

    @abstractmethod
    def encode_error(
        self,
        seq: int,
        text: str,
        outputs: Mapping[str, float] | None = None,
        applied: Sequence[float] | None = None,
        cost: float | None = None,
    ) -> bytes:
        """A whole reply that gives an error. `text` may hold any character.

        What was measured all the same goes with it, since it may have to trip.
        """

    @abstractmethod
    def encode_position(self, seq: int, position: Sequence[float]) -> bytes:
        """The whole reply to a read request."""

    @abstractmethod
    def send(self, request: Request, data: bytes) -> None:
        """Send these very bytes to the sender of `request`: now or later, once, twice or never.

        It neither blocks nor fails if the sender has gone.
        """

    @abstractmethod
    def close(self) -> None:
        """Release the address."""
