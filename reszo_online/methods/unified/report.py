"""What this method says beyond what every method does."""

from dataclasses import dataclass
from typing import Literal

from reszo_online.methods.base import Diagnostics

Reason = Literal["probe", "rest", "comparison", "line search", "sleep"]  # why a setpoint is sent


@dataclass(frozen=True)
class Report(Diagnostics):
    rescues: int = 0  # the times that the arithmetic broke down, and the model started afresh
