"""Links to plants: the contract, the wire formats, and both ends of each link."""

from adapters.contract import (
    Adapter,
    AdapterConfig,
    ExchangeError,
    LinkError,
    PlantFinished,
    Reading,
    ReadingError,
    SetupError,
    Unavailable,
    Wiring,
)

__all__ = [
    "Adapter",
    "AdapterConfig",
    "ExchangeError",
    "LinkError",
    "PlantFinished",
    "Reading",
    "ReadingError",
    "SetupError",
    "Unavailable",
    "Wiring",
]
