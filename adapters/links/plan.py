"""Which signal goes over which link, as the config says it."""

import builtins
from dataclasses import dataclass, field
from typing import Any

from adapters.contract import AdapterConfig
from adapters.links.base import Address, Link, LinkSettings

COST = "cost"  # the name of the objective's own `read`. No input or output may have it.


@dataclass(frozen=True)
class LinkPlan:
    type: str
    kind: builtins.type[Link[Any, Any, Any]]
    settings: LinkSettings
    reads: dict[str, Address] = field(default_factory=dict)
    writes: dict[str, Address] = field(default_factory=dict)
    tolerances: dict[str, float] = field(default_factory=dict)


class LinksConfig(AdapterConfig):
    """All of `[links]`, with the signals of each."""

    links: dict[str, Any]  # of LinkPlan, which pydantic must leave as it is
