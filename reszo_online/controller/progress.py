"""Where a run stands, in terms that any release can read back from the journal's rows."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from reszo_online.arguments import Vector
from reszo_online.journal import JournalReader, Outcome, Row, schema
from reszo_online.position import Delivered, Position
from reszo_online.status import State
from reszo_online.turns import Turns

_VECTORS = ("estimate", "start", "anchor")
_UNREAD = frozenset({Outcome.UNUSABLE, Outcome.LOST, Outcome.INTERRUPTED})
_NOTHING_SENT = frozenset({Outcome.READBACK, Outcome.MOVED, Outcome.WATCHDOG})


@dataclass(slots=True)
class Progress:
    position: Position
    estimate: Vector  # the last one recorded
    start: Vector | None = None  # where the run began
    # While readings are unusable, the place of the last usable one. The search stays near it.
    anchor: Vector | None = None
    cycles: int = 0
    skipped: int = 0
    lost: int = 0
    overruns: int = 0
    start_cost: float | None = None
    cost: float | None = None
    dithering: bool = True  # the last setpoint was a cycle's, so the next cycle needs no ramp

    @classmethod
    def from_json(cls, text: str, turns: Turns | None) -> Self:
        stored = json.loads(text)
        stored |= {k: np.array(stored[k], dtype=float) for k in _VECTORS if stored.get(k)}
        if "position" not in stored:  # format 1
            known = [low == high for low, high in zip(stored["least"], stored["most"], strict=True)]
            stored["position"] = stored | {"confirmed": np.logical_and(known, stored["at_rest"])}
        stored["position"] = Position.from_dict(stored["position"], turns)
        return cls(**{f.name: stored[f.name] for f in fields(cls) if f.name in stored})

    def to_json(self) -> str:
        values = {f.name: getattr(self, f.name) for f in fields(self)}
        return json.dumps(values | {"position": self.position.as_dict()}, default=np.ndarray.tolist)

    def count(self, row: Row) -> None:
        """Take in a row: as it happens, and again in just the same way at a restart."""
        position, status = self.position, row.status
        if status in _NOTHING_SENT:
            self._locate(row)
        else:
            if status in _UNREAD and row.state == State.RUNNING:
                self.anchor = position.at if self.anchor is None else self.anchor
            elif status in (Outcome.OK, Outcome.RAMP):
                self.anchor = None
            position.update(row.setpoint, delivery(row), row.applied)
            self.dithering = row.state == State.RUNNING
        if status == Outcome.OK:
            self.cycles += 1
            self.cost = row.cost
            if self.cycles == 1:
                self.start_cost = row.cost
        self.skipped += status == Outcome.UNUSABLE
        self.lost += status == Outcome.LOST
        if row.estimate is not None:
            self.estimate = row.estimate

    def _locate(self, row: Row) -> None:
        assert row.applied is not None
        position = self.position
        if row.status == Outcome.WATCHDOG:
            position.presume(row.applied)
        else:
            position.read_back(row.applied)
        if row.status == Outcome.MOVED:
            position.setpoint = row.setpoint
            if row.estimate is not None and not self.cycles:
                self.start = row.estimate
        if row.status != Outcome.READBACK:
            self.dithering, self.anchor = False, None


def is_cycle(row: Row) -> bool:
    """Whether the method chose the row's setpoint."""
    return row.state == State.RUNNING and row.status not in _NOTHING_SENT | {Outcome.HOLD}


def delivery(row: Row) -> Delivered:
    if row.delivered is None:
        return row.status in schema.ARRIVED or None
    return True if (row.delivered == 1).all() else row.delivered


def whereabouts_of(position: Position, names: list[str]) -> dict[str, list[float]]:
    """Per input: the least and the most that it may be at, and its likeliest place."""
    columns = np.stack([position.least, position.most, position.at], axis=1).tolist()
    return dict(zip(names, columns, strict=True))


def placed(position: Position, names: list[str], whereabouts: Mapping[str, Any]) -> Position:
    """The position after a move that no rows show. It is `position` itself if nothing moved."""
    before = whereabouts_of(position, names)
    if all(whereabouts.get(name, was) == was for name, was in before.items()):
        return position
    least, most, at = np.array([whereabouts.get(*pair) for pair in before.items()]).T
    moved = {"setpoint": at, "at": at, "least": least, "most": most, "comparable": False}
    stored = position.as_dict() | moved | {"confirmed": np.zeros(at.size)}
    return Position.from_dict(stored, position.turns)


def last_known(reader: JournalReader, turns: Turns | None = None) -> Progress | None:
    """The progress as of the last row, with no need of the method."""
    checkpoint = reader.checkpoint()
    if checkpoint is None:
        return None
    with schema.explained(reader.path):
        progress = Progress.from_json(checkpoint.progress, turns)
        for row in reader.rows(checkpoint.seq):
            progress.count(row)
    return progress
