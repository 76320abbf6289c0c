"""Places in a run's past that the plant can be sent back to."""

import heapq
import math
import re
import time
from collections.abc import Iterator, Mapping
from datetime import datetime, timedelta
from datetime import time as TimeOfDay
from typing import Any

import numpy as np

from reszo_online.arguments import Vector
from reszo_online.journal.reader import JournalReader
from reszo_online.journal.schema import FLOAT, Row

SHORTEST, LONGEST = 5, 1000  # readings in a window
SECONDS = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}
AGO = re.compile(rf"([0-9]+(?:\.[0-9]+)?) ?({'|'.join(SECONDS)})(?: ago)?")
FORMS = "Give best, a time such as 14:30 or 2026-01-31T14:30, or an age such as 90s, 10m or 2h."

_READINGS = "FROM setpoints WHERE status = 'ok' AND cost IS NOT NULL"

Limits = dict[str, tuple[float, float]]


def find_place(
    reader: JournalReader, which: str, now: float | None = None
) -> tuple[list[float], str]:
    """The place that `which` names, and a label for it: "best", or the estimate at a time.

    Raises ValueError, with the cause and the fix, or JournalError.
    """
    which = which.strip()
    if which.lower() == "best":
        return _best(reader).tolist(), "the best place seen"
    now = time.time() if now is None else now
    try:
        when = _moment(which, now)
        label = f"the estimate at {_clock(when)}"
    except (ValueError, OverflowError, OSError):
        raise ValueError(f"{which[:40]!r} is no place or time. {FORMS}") from None
    if when > now + 1:
        raise ValueError(f"{_clock(when)} is in the future. Give an earlier time.")
    return _estimate_at(reader, when).tolist(), label


def _moment(text: str, now: float) -> float:
    """A time with no zone is local. One with no date is the latest that has passed."""
    if age := AGO.fullmatch(text.lower()):
        return now - float(age[1]) * SECONDS[age[2]]
    if not re.match(r"[0-9]{1,2}:", text):
        return datetime.fromisoformat(text).timestamp()
    clock = TimeOfDay.fromisoformat(f"0{text}" if text[1] == ":" else text)
    today = datetime.combine(datetime.fromtimestamp(now, clock.tzinfo), clock)
    return (today if today.timestamp() <= now else today - timedelta(days=1)).timestamp()


def _clock(when: float) -> str:
    return f"{datetime.fromtimestamp(when):%Y-%m-%d %H:%M:%S}"


def _estimate_at(reader: JournalReader, when: float) -> Vector:
    stored = "FROM setpoints WHERE estimate IS NOT NULL"
    if found := reader.query(
        f"SELECT estimate {stored} AND time <= ? ORDER BY seq DESC LIMIT 1", (when,)
    ):
        return np.frombuffer(found[0][0], FLOAT)
    if first := reader.query(f"SELECT time {stored} ORDER BY seq LIMIT 1"):
        raise ValueError(
            f"the journal has no estimate as early as {_clock(when)}. Give a time from "
            f"{_clock(math.ceil(first[0][0]))} on, or revert to the start."
        )
    raise ValueError("the journal has no estimate yet. Let it run longer, or revert to the start.")


def _best(reader: JournalReader) -> Vector:
    """A typical setpoint of the window of readings whose median is best.

    A median is deaf to a lucky reading. A reading that broke a limit counts as the worst of all.
    That can only make a window worse, so the outputs are read for the leading windows alone.
    """
    settings = reader.settings()
    sign = -1.0 if settings.get("objective", {}).get("goal") == "maximize" else 1.0
    limits = {table["name"]: _limits(table) for table in settings.get("outputs", [])}
    queue = [(_median(sign * costs), -last, first) for first, last, costs in _windows(reader)]
    if not queue:
        raise ValueError("the journal has no reading yet. Let it run, or revert to the start.")
    heapq.heapify(queue)  # of equals, the newest comes first
    best, chosen = math.inf, []
    while queue and queue[0][0] < best:
        _, minus_last, first = heapq.heappop(queue)
        rows = [r for r in reader.rows(first - 1, -minus_last) if r.status == "ok"]
        scored = [
            (sign * row.cost if _allowed(row, limits) else math.inf, row.setpoint)
            for row in rows
            if row.cost is not None
        ]
        if scored and (median := _median(np.array([cost for cost, _ in scored]))) < best:
            best, chosen = median, [setpoint for cost, setpoint in scored if cost <= median]
    if not chosen:
        raise ValueError(
            "no stretch of the run kept the outputs within their limits. Give a time instead, "
            "or revert to the start."
        )
    return _most_central(np.array(chosen))


def _windows(reader: JournalReader) -> Iterator[tuple[int, int, Vector]]:
    """Each window's first and last `seq`, and its costs, newest first."""
    ends = [
        reader.query(f"SELECT seq, cycle {_READINGS} ORDER BY seq {order} LIMIT 1")
        for order in ("ASC", "DESC")
    ]
    if not all(ends):
        return
    [(_, first_cycle)], [(last, last_cycle)] = ends
    size = min(max(math.isqrt(abs(last_cycle - first_cycle) + 1), SHORTEST), LONGEST)
    older = f"SELECT seq, cost {_READINGS} AND seq <= ? ORDER BY seq DESC LIMIT {size}"
    newer: list[Any] = []
    while page := reader.query(older, (last,)):
        page = newer[len(page) :] + page  # the oldest window overlaps the next, to be as long
        yield page[-1][0], page[0][0], np.array([cost for _, cost in page], float)
        newer, last = page, page[-1][0] - 1


def _median(costs: Vector) -> float:
    """The worse of the two middle values, where there are two."""
    return float(np.sort(costs)[len(costs) // 2])


def _limits(table: Mapping[str, Any]) -> tuple[float, float]:
    """An open end is stored as null."""
    floor, ceiling = table.get("require") or (None, None)
    lows, highs = (table.get("min"), floor), (table.get("max"), ceiling)
    return (
        max((low for low in lows if low is not None), default=-math.inf),
        min((high for high in highs if high is not None), default=math.inf),
    )


def _allowed(row: Row, limits: Limits) -> bool:
    return all(
        low <= value <= high
        for name, (low, high) in limits.items()
        if (value := row.outputs.get(name)) is not None
    )


def _most_central(setpoints: Vector) -> Vector:
    """One that the plant has really been at, as their mean may never have been."""
    offsets = np.abs(setpoints - np.median(setpoints, axis=0))
    spread = offsets.mean(axis=0)
    distances = np.square(offsets / np.where(spread > 0, spread, 1.0)).sum(axis=1)
    central: Vector = setpoints[np.argmin(distances)]
    return central
