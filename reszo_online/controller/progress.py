"""Where a run stands, in terms that any release can read back from the journal's rows."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from reszo_online.arguments import Vector
from reszo_online.controller.states import State
from reszo_online.journal import JournalReader, Outcome, Row, schema

_VECTORS = ("least", "most", "setpoint", "estimate")
_ARRIVED = (Outcome.OK, Outcome.RAMP)


@dataclass(slots=True)
class Progress:
    least: Vector  # the plant is somewhere from here ...
    most: Vector  # ... to here
    setpoint: Vector  # the last one sent
    estimate: Vector  # the last one recorded
    cycles: int = 0
    skipped: int = 0
    lost: int = 0
    overruns: int = 0
    start_cost: float | None = None
    cost: float | None = None
    dithering: bool = True  # the last setpoint was a cycle's, so the next cycle needs no ramp
    at_rest: bool = False  # the last setpoint was a ramp's, and it arrived

    @classmethod
    def starting_at(cls, start: Vector) -> Self:
        return cls(start, start, start, start)

    @classmethod
    def from_json(cls, text: str) -> Self:
        stored = json.loads(text)
        stored |= {key: np.array(stored[key], dtype=float) for key in _VECTORS}
        return cls(**{f.name: stored[f.name] for f in fields(cls) if f.name in stored})

    def to_json(self) -> str:
        values = {f.name: getattr(self, f.name) for f in fields(self)}
        return json.dumps(values, default=np.ndarray.tolist)

    def count(self, dithered: bool, setpoint: Vector, status: str, cost: float | None) -> None:
        self.setpoint, self.dithering, self.at_rest = setpoint, dithered, status == Outcome.RAMP
        if status in _ARRIVED:
            self.least = self.most = setpoint
        else:
            self.least = np.minimum(self.least, setpoint)
            self.most = np.maximum(self.most, setpoint)
            self.skipped += status == Outcome.UNUSABLE
            self.lost += status == Outcome.LOST
        if status == Outcome.OK:
            self.cycles += 1
            self.cost = cost
            if self.start_cost is None:
                self.start_cost = cost

    def follow(self, rows: Iterator[Row]) -> Iterator[Row]:
        """Count the rows as they pass."""
        for row in rows:
            self.count(row.state == State.RUNNING, row.setpoint, row.status, row.cost)
            if row.estimate is not None:
                self.estimate = row.estimate
            yield row

    def whereabouts(self, names: list[str]) -> dict[str, list[float]]:
        """Per input: the least and the most that it may be at, and its last setpoint."""
        columns = np.stack([self.least, self.most, self.setpoint], axis=1).tolist()
        return dict(zip(names, columns, strict=True))

    def move(self, names: list[str], whereabouts: Mapping[str, Any]) -> None:
        """The plant was moved with no rows to show for it."""
        before = self.whereabouts(names)
        after = {name: whereabouts.get(name, before[name]) for name in names}
        if after != before:
            self.least, self.most, self.setpoint = np.array(list(after.values())).T.copy()
            self.dithering = self.at_rest = False


def last_known(reader: JournalReader) -> Progress | None:
    """The progress as of the last row, with no need of the method."""
    checkpoint = reader.checkpoint()
    if checkpoint is None:
        return None
    with schema.explained(reader.path):
        progress = Progress.from_json(checkpoint.progress)
        for _ in progress.follow(reader.rows(checkpoint.seq)):
            pass
    return progress
