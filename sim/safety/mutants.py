"""Faults to plant in the controller, to show that the simulation can fail."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any, NamedTuple
from unittest.mock import patch

from reszo_online.controller.exchange import Exchanger
from reszo_online.controller.guard import Guard
from reszo_online.controller.link import Link
from reszo_online.controller.mode import Mode
from reszo_online.controller.ramp import Ramp
from reszo_online.controller.record import RunRecord
from reszo_online.controller.watchdog import Watchdog
from reszo_online.journal.writer import Journal
from reszo_online.position import Position


class Mutant(NamedTuple):
    fault: str
    owner: type
    attribute: str
    replace: Callable[[Any], Any]  # takes the real attribute

    def planted(self) -> AbstractContextManager[Any]:
        return patch.object(
            self.owner, self.attribute, self.replace(getattr(self.owner, self.attribute))
        )


def _inspect_only_good_readings(inspect: Callable[..., None]) -> Callable[..., None]:
    def faulty(guard: Guard, result: Any) -> None:
        trip, failed = guard.trip, bool(result.error)
        inspect(guard, result)
        guard.trip = trip if failed else guard.trip

    return faulty


def _claim_regardless(claim: Callable[..., bool]) -> Callable[..., bool]:
    return lambda journal, number: claim(journal, number) or not journal.failed


MUTANTS = {
    "delivery": Mutant(
        "A setpoint with no answer counts as delivered",
        Position,
        "update",
        lambda update: lambda self, x, _, applied=None: update(self, x, True, applied),
    ),
    "applied": Mutant(
        "What the plant says of its position is ignored",
        Position,
        "observe",
        lambda _: lambda self, readback: None,
    ),
    "idle": Mutant(
        "The plant is not asked where it is after a wait",
        Exchanger,
        "left_alone",
        lambda _: False,
    ),
    "watchdog": Mutant(
        "The plant's watchdog is never presumed to have acted", Watchdog, "lapsed", lambda _: False
    ),
    "error-trip": Mutant(
        "A value beside an error cannot trip", Guard, "inspect", _inspect_only_good_readings
    ),
    "blind": Mutant(
        "A ramp goes on with no sight of the trip sensors", Ramp, "on_evidence", lambda _: True
    ),
    "latch": Mutant("A trip or `safe` is not stored", Mode, "latch", lambda _: None),
    "preempt": Mutant(
        "`safe` waits for the exchange to end", Link, "overdue", lambda _: lambda *_: False
    ),
    "withdrawn": Mutant("A withdrawn command is carried out", Journal, "claim", _claim_regardless),
    "note": Mutant(
        "Moves are not noted while the journal takes no writes",
        RunRecord,
        "leave_note",
        lambda _: lambda *_, **__: None,
    ),
}
