"""Links to plants: the contract, the wire formats, and both ends of each link."""

from adapters.contract import (
    Adapter,
    AdapterConfig,
    LinkError,
    PlantFinished,
    Reading,
    ReadingError,
    SetupError,
    Wiring,
)

__all__ = [
    "Adapter",
    "AdapterConfig",
    "LinkError",
    "PlantFinished",
    "Reading",
    "ReadingError",
    "SetupError",
    "Wiring",
]
