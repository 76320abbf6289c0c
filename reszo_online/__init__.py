"""Extremum seeking by regression on past readings."""

from reszo_online.errors import DivergenceError
from reszo_online.methods.base import Diagnostics
from reszo_online.seeker import Seeker

__all__ = ["Diagnostics", "DivergenceError", "Seeker"]
