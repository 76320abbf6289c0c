"""Extremum seeking by regression on past readings."""

from typing import TYPE_CHECKING, Any

from reszo_online.errors import DivergenceError
from reszo_online.methods.base import Diagnostics
from reszo_online.seeker import Seeker

if TYPE_CHECKING:
    from reszo_online.interop.scipy_method import minimize

__all__ = ["Diagnostics", "DivergenceError", "Seeker", "minimize"]


def __getattr__(name: str) -> Any:
    # On demand, since scipy.optimize is slow to import.
    if name == "minimize":
        from reszo_online.interop.scipy_method import minimize

        return minimize
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
