"""Links to equipment: the interface of a link type, the types, and the signal layer above them."""

from adapters.links.base import (
    Address,
    Deadline,
    Link,
    LinkSettings,
    Receipt,
    Sample,
    Secret,
    SignalMap,
    require,
)

__all__ = [
    "Address",
    "Deadline",
    "Link",
    "LinkSettings",
    "Receipt",
    "Sample",
    "Secret",
    "SignalMap",
    "require",
]
