"""Ways for a link to fail, drawn from a seed."""

from collections.abc import Mapping
from enum import StrEnum

from sim.plants.base import generator

_STREAM = 100  # apart from the plant's and its imperfections' draws


class Fault(StrEnum):
    """Each value is also the flag of `reszo sim` that injects it."""

    IGNORE = "ignore"  # the request is lost, so the setpoint is never applied
    LOSE = "lose"  # the reply is lost
    LATE = "late"
    DUPLICATE = "duplicate"
    REORDER = "reorder"  # the reply comes after the next one
    MALFORMED = "malformed"
    OVERSIZE = "oversize"
    NAN_COST = "nan-cost"
    NULL_COST = "null-cost"
    STRING_COST = "string-cost"
    MISSING_COST = "missing-cost"
    ERROR = "error"


class Faults:
    """Gives each fault its share of the requests. A request meets one fault at most."""

    def __init__(self, shares: Mapping[Fault, float], late_by: float = 2.0, seed: int = 0) -> None:
        total = sum(shares.values())
        if total > 1 + 1e-9:
            raise ValueError(f"the faults' shares add up to {total:g}; lower them to 1 in all")
        self.late_by = late_by  # seconds
        self._shares = [(fault, shares[fault]) for fault in Fault if shares.get(fault)]
        self._rng = generator(seed, _STREAM)

    def draw(self) -> Fault | None:
        lot = self._rng.random()
        for fault, share in self._shares:
            lot -= share
            if lot < 0:
                return fault
        return None
