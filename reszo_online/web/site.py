"""What the server's process is told when it starts."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class Site:
    name: str  # of the run
    journal: Path
    settings: dict[str, Any]
    start: str  # differs with each start of the controller
    controller: int  # its process id
    listener: int  # the descriptor of the listening socket
    loopback: bool  # whether only this machine can reach that socket
    hosts: frozenset[str]  # the names that it may be reached by
    token: str = field(repr=False)
