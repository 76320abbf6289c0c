"""Commands that only read a run take its config or its journal."""

from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

SQLITE = b"SQLite format 3\0"

RunFile = Annotated[
    Path,
    typer.Argument(help="The run's config file, or its journal.", metavar="RUN", readable=False),
]


def journal_of(path: Path) -> Path:
    """`path` if it holds a journal, or else that config's journal. Raises ConfigError."""
    from reszo_online.config import ConfigError, journal_path

    with suppress(OSError):
        if path.is_file():  # a look into a pipe would use up the start of a config
            with path.open("rb") as file:
                start = file.read(len(SQLITE))
            if start == SQLITE:
                return path
            if start.lower().startswith(b"<!doctype html"):
                raise ConfigError(path, "this is a web page. Name the run's config or its journal.")
        elif path.suffix.lower() == ".db" and not path.exists():
            raise ConfigError(path, "no such file, so there is no run in it. Check the name.")
    try:
        return journal_path(path)
    except ConfigError:
        if path.suffix.lower() == ".db":
            return path  # damaged, which the journal's reader explains better
        raise
