"""A journal as arrays."""

import os
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from reszo_online.arguments import Vector
from reszo_online.journal.reader import PAGE, JournalReader
from reszo_online.journal.schema import ARRIVED, Row, explained

Columns = dict[str, NDArray[Any]]


def read_journal(path: str | os.PathLike[str], *, details: bool = False) -> Columns:
    """The columns of `reszo export` by name, ready for `pandas.DataFrame`.

    A number that is not known is NaN. The run may still be going. Raises JournalError if the file
    is missing or no journal.

    Args:
        path: The journal, of any format so far.
        details: Add the columns of `reszo export --details`.
    """
    with JournalReader(Path(path)) as reader, explained(reader.path):
        inputs, outputs, rows = reader.inputs(), reader.outputs(), reader.rows()
        extra = detail_names(inputs, outputs) if details else []
        pages = [_columns([], inputs, outputs, extra)]  # an empty run has its columns too
        while page := list(islice(rows, PAGE)):
            pages.append(_columns(page, inputs, outputs, extra))
    return {name: np.concatenate([page.pop(name) for page in pages]) for name in list(pages[0])}


def detail_names(inputs: list[str], outputs: list[str]) -> list[str]:
    """A name that the user has taken gets an underscore after it."""
    kinds = ("estimate", "applied", "delivered")
    taken, names = {*inputs, *outputs}, []
    for name in ["lateness", "own_cost", *(f"{name}.{kind}" for kind in kinds for name in inputs)]:
        while name in taken:
            name += "_"
        names.append(name)
    return names


def details_of(row: Row) -> Vector:
    """In the order of `detail_names`."""
    unknown = np.full(row.setpoint.size, np.nan)
    implied = np.ones(row.setpoint.size) if row.status in ARRIVED else unknown
    return np.concatenate(
        [
            np.array([row.lateness, row.own_cost], float),
            unknown if row.estimate is None else row.estimate,
            unknown if row.applied is None else row.applied,
            implied if row.delivered is None else row.delivered,
        ]
    )


def _columns(rows: list[Row], inputs: list[str], outputs: list[str], extra: list[str]) -> Columns:
    def spread(names: list[str], vectors: list[Vector]) -> Columns:
        table = np.array(vectors, float).reshape(len(rows), len(names))
        return dict(zip(names, table.T, strict=True))

    return {
        "seq": np.array([row.seq for row in rows], np.int64),
        "time": np.array([row.time for row in rows], float),
        "status": np.array([row.status for row in rows], object),
        "cost": np.array([row.cost for row in rows], float),
        **spread(inputs, [row.setpoint for row in rows]),
        **{name: np.array([row.outputs.get(name) for row in rows], float) for name in outputs},
        "cycle": np.array([row.cycle for row in rows], np.int64),
        "controller_state": np.array([row.state for row in rows], object),
        "round_trip": np.array([row.round_trip for row in rows], float),
        "note": np.array([row.note or "" for row in rows], object),
        **(spread(extra, list(map(details_of, rows))) if extra else {}),
    }
