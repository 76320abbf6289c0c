"""Tables of results, for the terminal and for a Markdown page."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass

from sim.bench.tasks import Entry

MISSING = "–"
LABELS = {
    "tzo": "TZO",
    "rszo": "RSZO",
    "l-reszo": "L-ReSZO",
    "q-reszo": "Q-ReSZO",
    "l-bfgs": "L-BFGS",
    "auto": "auto",
    "cma-es": "CMA-ES",
    "py-bobyqa": "Py-BOBYQA",
    "nelder-mead": "Nelder-Mead",
    "spsa": "SPSA",
    "cern-es": "CERN ES",
}


@dataclass(frozen=True)
class Table:
    name: str  # of its place on a page
    title: str
    header: list[str]
    rows: list[list[str]]

    @property
    def empty(self) -> bool:
        return all(cell == MISSING for row in self.rows for cell in row[1:])

    def markdown(self) -> str:
        lines = [self.header, ["---"] * len(self.header), *self.rows]
        return f"{self.title}\n\n" + "\n".join(f"| {' | '.join(line)} |" for line in lines)


def number(value: float | str | None, digits: int = 3) -> str:
    if value is None:
        return MISSING
    if isinstance(value, str):
        return value
    if abs(value) >= 1e9 or not math.isfinite(value):
        return f"{value:.2g}"
    if isinstance(value, int) or abs(value) >= 10 ** (digits - 1):
        return f"{value:,.0f}"
    return f"{value:#.{digits}g}" if value else "0"


def runs_of(entries: Iterable[Entry]) -> str:
    counts = sorted({entry["runs"] for entry in entries})
    return f"{' or '.join(map(str, counts))} run{'' if counts == [1] else 's'}"


def fill(page: str, tables: Iterable[Table]) -> str:
    """Put each table between the page's `<!-- table NAME -->` and `<!-- end -->`."""
    texts = {table.name: table.markdown() for table in tables}

    def filled(place: re.Match[str]) -> str:
        name = place[1]
        return (
            f"<!-- table {name} -->\n{texts[name]}\n\n<!-- end -->" if name in texts else place[0]
        )

    return re.sub(r"<!-- table (\S+) -->.*?<!-- end -->", filled, page, flags=re.DOTALL)
