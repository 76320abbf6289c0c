"""A journal as arrays."""

import os
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from reszo_online.journal.reader import PAGE, JournalReader
from reszo_online.journal.schema import Row


def read_journal(path: str | os.PathLike[str]) -> dict[str, NDArray[Any]]:
    """The columns of `reszo export` by name, ready for `pandas.DataFrame`.

    A number that is not known is NaN. The run may still be going. Raises JournalError if the file
    is missing or no journal.
    """
    with JournalReader(Path(path)) as reader:
        inputs, outputs, rows = reader.inputs(), reader.outputs(), reader.rows()
        pages = [_columns([], inputs, outputs)]  # an empty run has its columns too
        while page := list(islice(rows, PAGE)):
            pages.append(_columns(page, inputs, outputs))
    return {name: np.concatenate([page.pop(name) for page in pages]) for name in list(pages[0])}


def _columns(rows: list[Row], inputs: list[str], outputs: list[str]) -> dict[str, NDArray[Any]]:
    setpoints = np.array([row.setpoint for row in rows], float).reshape(len(rows), len(inputs))
    return {
        "seq": np.array([row.seq for row in rows], np.int64),
        "time": np.array([row.time for row in rows], float),
        "status": np.array([row.status for row in rows], object),
        "cost": np.array([row.cost for row in rows], float),
        **dict(zip(inputs, setpoints.T, strict=True)),
        **{name: np.array([row.outputs.get(name) for row in rows], float) for name in outputs},
        "cycle": np.array([row.cycle for row in rows], np.int64),
        "controller_state": np.array([row.state for row in rows], object),
        "round_trip": np.array([row.round_trip for row in rows], float),
        "note": np.array([row.note or "" for row in rows], object),
    }
