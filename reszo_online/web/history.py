"""A run's past, thinned for plotting: the cost and the link, or some of its inputs and outputs."""

import json
import math
from collections.abc import Sequence
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from reszo_online.journal import JournalReader, schema
from reszo_online.journal.schema import FLOAT
from reszo_online.web.thinning import Array, Buckets, Thinner

EVENTS = 1000  # the most that one answer holds
FOLLOWED = 12  # inputs and outputs whose tiles stay cached

_LOOP = ("cost", "round_trip", "lateness")
_VECTORS = ("setpoint", "estimate", "applied")
_SKIPS = ("unusable", "lost")
_WHERE = "FROM setpoints WHERE seq >= ? AND seq < ? ORDER BY seq"
_CHANGES = "kind NOT IN ('command', 'answer', 'notice')"  # starts, and changes of state
_NOTICES = "kind IN ('answer', 'notice')"
# A verification's result is left out, since the status has it.
_SINCE_START = (
    "kind = 'notice' AND text NOT LIKE 'verified:%'"
    " AND id > (SELECT max(id) FROM events WHERE kind = 'start')"
)
_NO_VALUE = np.array([np.nan], FLOAT).tobytes()


class View(NamedTuple):
    start: float | None = None  # Unix times; absent, they are the run's
    end: float | None = None
    last: float | None = None  # seconds before the end, in place of `start`
    points: int = 800
    patience: float = math.inf


class History:
    """Use it from one thread at a time. Its methods raise JournalError."""

    def __init__(self, reader: JournalReader) -> None:
        self._reader = reader
        self.inputs, self.outputs = reader.inputs(), reader.outputs()
        self._circles: dict[str, tuple[float, float]] = {  # each wrapped input's min, and a turn
            table["name"]: (table["min"], table["max"] - table["min"])
            for table in reader.settings().get("inputs", [])
            if table.get("wrap") and table["max"] > table["min"]
        }
        self._loop = Thinner(reader, 2 + len(_LOOP) + len(_SKIPS), self._read_loop)
        self._thinner = lru_cache(FOLLOWED)(self._new_thinner)

    def loop(self, view: View, now: float | None = None) -> dict[str, Any]:
        """The cost, the link and the events. `now` is the end of a run that goes on."""
        buckets, answer = self._thin(self._loop, view, now)
        answer["cycle"] = buckets.high[:, 1].astype(int).tolist()
        for column, name in enumerate(_LOOP, 2):
            answer[name] = _series(buckets, column)
        for column, name in enumerate(_SKIPS, 2 + len(_LOOP)):
            answer[name] = buckets.counts[:, column].astype(int).tolist()
        start, end = answer["start"], answer["end"]
        events = self._events(f"{_CHANGES} AND time BETWEEN ? AND ?", (start, end), EVENTS)
        if len(events) < EVENTS:  # the one that tells the state at the start
            events = self._events(f"{_CHANGES} AND time < ?", (start,), 1) + events
        notices = self._events(f"{_NOTICES} AND time BETWEEN ? AND ?", (start, end), EVENTS)
        [latest] = self._events(_SINCE_START, (), 1) or [{}]
        return answer | {"events": events, "notices": notices, "latest_notice": latest or None}

    def quantities(
        self, names: Sequence[str], view: View, now: float | None = None
    ) -> list[dict[str, Any]]:
        """One answer for each of these inputs and outputs, from one pass over the journal."""
        buckets, frame = self._thin(self._thinner(tuple(names)), view, now)
        answers, column = [], 1
        for name in names:
            keys = _VECTORS if name in self.inputs else ("value",)
            columns = range(column, column + len(keys))
            if name in self._circles:
                found = [_circular(buckets, c, *self._circles[name]) for c in columns]
            else:
                found = [_series(buckets, c) for c in columns]
            answers.append(frame | dict(zip(keys, found, strict=True)))
            column += self._width(name)
        return answers

    def _thin(
        self, thinner: Thinner, view: View, now: float | None
    ) -> tuple[Buckets, dict[str, Any]]:
        seqs, times = self._extent()
        times += [] if now is None else [now]
        began, ended = min(times, default=0.0), max(times, default=0.0)
        end = ended if view.end is None else view.end
        start = began if view.start is None else view.start
        start = min(end, start if view.last is None else max(began, end - view.last))
        buckets = thinner.thin(seqs, start, end, view.points, view.patience)
        frame = {"start": start, "end": end, "width": buckets.width, "complete": buckets.complete}
        return buckets, frame | {"time": buckets.mean[:, 0].tolist()}

    def _extent(self) -> tuple[range, list[float]]:
        """The rows that will not change any more, and the times of the first and last records."""
        query, done = self._reader.query, "SELECT seq, time FROM setpoints WHERE status != 'sent'"
        rows = query(f"{done} ORDER BY seq LIMIT 1") + query(f"{done} ORDER BY seq DESC LIMIT 1")
        events = query("SELECT id, time FROM events ORDER BY id LIMIT 1")
        events += query("SELECT id, time FROM events ORDER BY id DESC LIMIT 1")
        seqs = range(rows[0][0], rows[-1][0] + 1) if rows else range(0)
        return seqs, [when for _, when in rows + events]

    def _events(self, where: str, times: tuple[float, ...], most: int) -> list[dict[str, Any]]:
        sql = f"SELECT time, kind, text FROM events WHERE {where} ORDER BY id DESC LIMIT {most}"
        found = self._reader.query(sql, times)
        return [{"time": when, "kind": kind, "text": text} for when, kind, text in reversed(found)]

    def _read_loop(self, first: int, stop: int) -> Array:
        skips = ", ".join(f"nullif(status = '{status}', 0)" for status in _SKIPS)
        sql = f"SELECT time, cycle, {', '.join(_LOOP)}, {skips} {_WHERE}"
        with schema.explained(self._reader.path):
            rows = np.array(self._reader.query(sql, (first, stop)), dtype=float)
        return rows.reshape(-1, 2 + len(_LOOP) + len(_SKIPS))

    def _width(self, name: str) -> int:
        """Its columns. A wrapped input has each twice, the second time with the seam opposite."""
        return len(_VECTORS) * (1 + (name in self._circles)) if name in self.inputs else 1

    def _new_thinner(self, names: tuple[str, ...]) -> Thinner:
        columns = 1 + sum(map(self._width, names))
        return Thinner(self._reader, columns, partial(self._read_quantities, names))

    def _read_quantities(self, names: tuple[str, ...], first: int, stop: int) -> Array:
        # SQL cuts each input out of its vector, which may be thousands long.
        offsets = [1 + FLOAT.itemsize * self.inputs.index(n) for n in names if n in self.inputs]
        cuts = [f"substr({c}, {at}, 8)" for at in offsets for c in _VECTORS]
        sql = f"SELECT {', '.join(['time', 'outputs', *cuts])} {_WHERE}"
        rows = self._reader.query(sql, (first, stop))
        times, texts, *vectors = list(zip(*rows, strict=True)) or [()] * (2 + len(cuts))
        columns: list[Any] = [times]
        with schema.explained(self._reader.path):
            if len(offsets) < len(names):
                outputs = json.loads(f"[{','.join(text or '{}' for text in texts)}]")
            for name in names:
                if name in self.inputs:
                    own = [_numbers(vectors.pop(0)) for _ in _VECTORS]
                    columns += own
                    if name in self._circles:
                        low, turn = self._circles[name]
                        columns += [c + turn * (c < low + turn / 2) for c in own]
                else:
                    columns.append([reading.get(name) for reading in outputs])
            return np.array(columns, dtype=float).T


def _numbers(blobs: Sequence[bytes | None]) -> Array:
    return np.frombuffer(b"".join([blob or _NO_VALUE for blob in blobs]), FLOAT)


def _series(buckets: Buckets, column: int) -> dict[str, list[float | None]]:
    parts = {"low": buckets.low, "mean": buckets.mean, "high": buckets.high}
    return {key: _with_nulls(part[:, column]) for key, part in parts.items()}


def _circular(
    buckets: Buckets, column: int, low: float, turn: float
) -> dict[str, list[float | None]]:
    """Of 359° and 1°, the mean is 0°, the lowest is -1° and the highest is 1°."""
    parts = np.array([buckets.low, buckets.mean, buckets.high])
    plain, opposite = parts[:, :, column], parts[:, :, column + len(_VECTORS)]
    opposite -= turn * (opposite[1] >= low + turn)
    spread = plain[2] - plain[0]
    straddles = (spread > turn / 2) & (opposite[2] - opposite[0] < spread)
    found = np.where(straddles, opposite, plain)
    return dict(zip(("low", "mean", "high"), map(_with_nulls, found), strict=True))


def _with_nulls(values: Array) -> list[float | None]:
    listed: list[float | None] = values.tolist()
    for i in np.flatnonzero(np.isnan(values)).tolist():
        listed[i] = None
    return listed
