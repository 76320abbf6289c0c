"""Extremum seeking by regression on past readings."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from reszo_online.errors import DivergenceError
    from reszo_online.interop.scipy_method import minimize
    from reszo_online.journal.columns import read_journal
    from reszo_online.methods.base import Diagnostics
    from reszo_online.seeker import Seeker

__all__ = ["Diagnostics", "DivergenceError", "Seeker", "minimize", "read_journal"]

# Imported on demand: SciPy is slow to load, and `reszo safe` must not wait for it.
_HOMES = {
    "Diagnostics": "methods.base",
    "DivergenceError": "errors",
    "Seeker": "seeker",
    "minimize": "interop.scipy_method",
    "read_journal": "journal.columns",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
