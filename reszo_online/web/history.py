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
_SKIPS = ("unusable", "lost")
_WHERE = "FROM setpoints WHERE seq >= ? AND seq < ? ORDER BY seq"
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
        return answer | {"events": self._events(answer["start"], answer["end"])}

    def quantities(
        self, names: Sequence[str], view: View, now: float | None = None
    ) -> list[dict[str, Any]]:
        """One answer for each of these inputs and outputs, from one pass over the journal."""
        buckets, frame = self._thin(self._thinner(tuple(names)), view, now)
        answers, column = [], 1
        for name in names:
            keys = ("setpoint", "estimate") if name in self.inputs else ("value",)
            answers.append(frame | {k: _series(buckets, c) for c, k in enumerate(keys, column)})
            column += len(keys)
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

    def _events(self, start: float, end: float) -> list[dict[str, Any]]:
        """Those in view, after the one that tells the state at its start."""
        select = "SELECT time, kind, text FROM events WHERE kind != 'command' AND"
        query = self._reader.query
        found = query(
            f"{select} time BETWEEN ? AND ? ORDER BY id DESC LIMIT {EVENTS}", (start, end)
        )
        if len(found) < EVENTS:
            before = f"{select} time < ? ORDER BY id DESC LIMIT 1"
            found += query(before, (start,))
        return [{"time": when, "kind": kind, "text": text} for when, kind, text in reversed(found)]

    def _read_loop(self, first: int, stop: int) -> Array:
        skips = ", ".join(f"nullif(status = '{status}', 0)" for status in _SKIPS)
        sql = f"SELECT time, cycle, {', '.join(_LOOP)}, {skips} {_WHERE}"
        with schema.explained(self._reader.path):
            rows = np.array(self._reader.query(sql, (first, stop)), dtype=float)
        return rows.reshape(-1, 2 + len(_LOOP) + len(_SKIPS))

    def _new_thinner(self, names: tuple[str, ...]) -> Thinner:
        columns = 1 + sum(2 if name in self.inputs else 1 for name in names)
        return Thinner(self._reader, columns, partial(self._read_quantities, names))

    def _read_quantities(self, names: tuple[str, ...], first: int, stop: int) -> Array:
        # SQL cuts each input out of its vector, which may be thousands long.
        offsets = [1 + FLOAT.itemsize * self.inputs.index(n) for n in names if n in self.inputs]
        cuts = [f"substr({c}, {at}, 8)" for at in offsets for c in ("setpoint", "estimate")]
        sql = f"SELECT {', '.join(['time', 'outputs', *cuts])} {_WHERE}"
        rows = self._reader.query(sql, (first, stop))
        times, texts, *vectors = list(zip(*rows, strict=True)) or [()] * (2 + len(cuts))
        columns: list[Any] = [times]
        with schema.explained(self._reader.path):
            if len(offsets) < len(names):
                outputs = json.loads(f"[{','.join(text or '{}' for text in texts)}]")
            for name in names:
                if name in self.inputs:
                    columns += [_numbers(vectors.pop(0)), _numbers(vectors.pop(0))]
                else:
                    columns.append([reading.get(name) for reading in outputs])
            return np.array(columns, dtype=float).T


def _numbers(blobs: Sequence[bytes | None]) -> Array:
    return np.frombuffer(b"".join([blob or _NO_VALUE for blob in blobs]), FLOAT)


def _series(buckets: Buckets, column: int) -> dict[str, list[float | None]]:
    parts = {"low": buckets.low, "mean": buckets.mean, "high": buckets.high}
    return {key: _with_nulls(part[:, column]) for key, part in parts.items()}


def _with_nulls(values: Array) -> list[float | None]:
    listed: list[float | None] = values.tolist()
    for i in np.flatnonzero(np.isnan(values)).tolist():
        listed[i] = None
    return listed
