"""Any stretch of a journal as a few hundred buckets, each with its lowest, highest and mean value.

Buckets are 2^level seconds wide, and come in tiles. A tile with few rows is read from the journal,
and any other is folded from the two tiles below it. Tiles are cached, so a view that follows a run
reads only its newest rows, however long the run is.
"""

import math
import time
from collections import OrderedDict, defaultdict
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from reszo_online.journal import JournalReader

Array = NDArray[np.float64]

TILE = 128  # buckets
LEAF = 2000  # the most rows read at once: a long read keeps the writer's log from being recycled
FINEST = -16  # a level at which each cycle has its own bucket
KEPT = 16  # tiles cached for each level
SAMPLES = 48  # rows that stand in for a tile that there was no time to read

LOW, HIGH, SUM, COUNT = range(4)  # a tile's first axis; then come buckets, then columns
_FOLDS = (np.fmin, np.fmax, np.add, np.add)


class Buckets(NamedTuple):
    """Arrays of buckets by columns, with NaN where a column had no value. None is empty."""

    low: Array
    high: Array
    mean: Array
    counts: Array
    width: float  # seconds
    complete: bool  # False if time ran out: the oldest are only sampled, until asked for again


class Thinner:
    def __init__(
        self, reader: JournalReader, columns: int, read: Callable[[int, int], Array]
    ) -> None:
        """`read(first, stop)` gives a row for each `first <= seq < stop`, with its time first."""
        self._reader, self._columns, self._read = reader, columns, read
        self._tiles: dict[int, OrderedDict[int, tuple[range, Array]]] = defaultdict(OrderedDict)
        self._deadline, self._complete = math.inf, True

    def thin(
        self, seqs: range, start: float, end: float, points: int, patience: float = math.inf
    ) -> Buckets:
        """At most `points` + 1 buckets. Rows are read for about `patience` seconds at most."""
        self._deadline, self._complete = time.monotonic() + patience, True
        level = math.ceil(math.log2(max((end - start) / points, 2.0**FINEST)))
        width = 2.0**level
        first, last = math.floor(start / width), math.floor(end / width)
        tiles = []
        seqs, _ = self._split(seqs, (last // TILE + 1) * TILE * width)
        for index in range(last // TILE, first // TILE - 1, -1):  # the newest matter most
            seqs, inside = self._split(seqs, index * TILE * width)
            tiles.append(self._tile(level, index, inside))
        wanted = np.concatenate(tiles[::-1], axis=1)[:, first % TILE :][:, : last - first + 1]
        low, high, total, count = wanted[:, wanted[COUNT, :, 0] > 0]
        with np.errstate(invalid="ignore"):
            mean = np.fmin(np.fmax(total / count, low), high)  # whatever rounding or overflow did
        return Buckets(low, high, mean, count, width, self._complete)

    def _tile(self, level: int, index: int, seqs: range) -> Array:
        if not seqs:
            return self._empty()
        cache = self._tiles[level]
        if index in cache and cache[index][0] == seqs:
            cache.move_to_end(index)
            return cache[index][1]
        if time.monotonic() > self._deadline:
            self._complete = False
            return self._from_rows(level, index, self._samples(seqs))
        if level > FINEST and self._leaf_end(seqs) < seqs.stop:
            older, newer = self._split(seqs, (index + 0.5) * TILE * 2.0**level)
            right = self._tile(level - 1, 2 * index + 1, newer)
            both = np.concatenate([self._tile(level - 1, 2 * index, older), right], axis=1)
            tile = _fold(both[:, ::2], both[:, 1::2])
        else:
            tile = self._from_rows(level, index, self._leaves(seqs))
        if self._complete:
            cache[index] = seqs, tile
            if len(cache) > KEPT:
                cache.popitem(last=False)
        return tile

    def _leaves(self, seqs: range) -> Iterator[Array]:
        while seqs:  # more than once only if the clock stood still or was set back
            stop = self._leaf_end(seqs)
            yield self._read(seqs.start, stop)
            seqs = range(stop, seqs.stop)

    def _samples(self, seqs: range) -> Iterator[Array]:
        found = {self._row_from(seq)[0] for seq in seqs[:: math.ceil(len(seqs) / SAMPLES)]}
        if rows := [self._read(int(seq), int(seq) + 1) for seq in found if seq < seqs.stop]:
            yield np.concatenate(rows)

    def _from_rows(self, level: int, index: int, batches: Iterator[Array]) -> Array:
        tile = self._empty()
        for rows in batches:
            places = np.clip(rows[:, 0] // 2.0**level - index * TILE, 0, TILE - 1).astype(int)
            order = np.argsort(places, kind="stable")
            places, starts = np.unique(places[order], return_index=True)
            rows = rows[order]
            known = np.isfinite(rows)
            rows[~known] = np.nan
            parts = rows, rows, np.where(known, rows, 0.0), known.astype(float)
            with np.errstate(over="ignore", invalid="ignore"):
                found = [f.reduceat(part, starts) for f, part in zip(_FOLDS, parts, strict=True)]
            tile[:, places] = _fold(tile[:, places], np.array(found))
        return tile

    def _empty(self) -> Array:
        tile = np.zeros((4, TILE, self._columns))
        tile[[LOW, HIGH]] = np.nan
        return tile

    def _leaf_end(self, seqs: range) -> int:
        """Sequence numbers have gaps, so the rows must be counted."""
        if len(seqs) <= LEAF:
            return seqs.stop
        found = self._reader.query(
            f"SELECT seq FROM setpoints WHERE seq >= ? AND seq < ? ORDER BY seq LIMIT {LEAF}, 1",
            (seqs.start, seqs.stop),
        )
        return int(found[0][0]) if found else seqs.stop

    def _split(self, seqs: range, when: float) -> tuple[range, range]:
        """The rows before a time, and the rest. Time has no index, but it rises with `seq`."""
        low, high = seqs.start, seqs.stop
        while low < high:
            middle = (low + high) // 2
            seq, sent = self._row_from(middle)
            if seq < high and sent < when:
                low = int(seq) + 1
            else:
                high = middle
        return range(seqs.start, low), range(low, seqs.stop)

    def _row_from(self, seq: int) -> tuple[float, float]:
        """The number and time of the first row at or after `seq`: infinite if there is none."""
        found = self._reader.query(
            "SELECT seq, time FROM setpoints WHERE seq >= ? ORDER BY seq LIMIT 1", (seq,)
        )
        return found[0] if found else (math.inf, math.inf)


def _fold(one: Array, other: Array) -> Array:
    with np.errstate(over="ignore", invalid="ignore"):
        return np.array([fold(a, b) for fold, a, b in zip(_FOLDS, one, other, strict=True)])
