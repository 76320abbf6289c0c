"""A journal as CSV."""

import csv
import math
import re
from typing import TextIO

from reszo_online.journal.columns import detail_names, details_of
from reszo_online.journal.reader import JournalReader
from reszo_online.journal.schema import COLUMNS, Event


def write_setpoints(reader: JournalReader, file: TextIO, details: bool = False) -> None:
    """Every row that the journal held when this was called, a page in memory at a time."""
    writer = csv.writer(file, lineterminator="\n")
    inputs, outputs = reader.inputs(), reader.outputs()
    extra = detail_names(inputs, outputs) if details else []
    writer.writerow(map(_inert, [*COLUMNS[:4], *inputs, *outputs, *COLUMNS[4:], *extra]))
    for row in reader.rows():
        numbers = details_of(row).tolist() if details else []
        writer.writerow(
            [
                *(row.seq, f"{row.time:.6f}", row.status, row.cost),
                *row.setpoint.tolist(),
                *map(row.outputs.get, outputs),
                row.cycle,
                row.state,
                row.round_trip and f"{row.round_trip:.6f}",
                row.note and _inert(row.note),
                *(None if math.isnan(number) else number for number in numbers),
            ]
        )


def write_events(reader: JournalReader, file: TextIO) -> None:
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(Event._fields[1:])
    for event in reader.events():
        writer.writerow([f"{event.time:.6f}", event.seq, event.kind, _inert(event.text)])


def _inert(text: str) -> str:
    """Text that no spreadsheet runs as a formula, even one that splits cells at semicolons."""
    return re.sub(r"(^|;)(?=[\s\"]*[-+=@])", r"\1'", text)
