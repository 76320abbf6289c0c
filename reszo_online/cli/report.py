"""`reszo report`."""

import os
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from reszo_online.cli.failure import FAULT, fail, refusals
from reszo_online.cli.journals import journal_of
from reszo_online.text import printable

MOST_COMPARED = 8  # a plot has no more colours that can be told apart


def report(
    runs: Annotated[
        list[Path],
        typer.Argument(
            help="A run's config file or journal. Several are compared.",
            metavar="RUN...",
            readable=False,
        ),
    ],
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="FILE", help="The default is the run's name with .html."
        ),
    ] = None,
) -> None:
    """Write one HTML file that shows a run, or compares several."""
    from reszo_online.journal import JournalReader
    from reszo_online.web.report import MARK, render, render_comparison

    if len(runs) > MOST_COMPARED:
        fail(f"{len(runs)} runs are too many to compare. Name at most {MOST_COMPARED}.")
    with refusals(), ExitStack() as stack:
        readers = [stack.enter_context(JournalReader(journal_of(run))) for run in runs]
        if len({reader.path.resolve() for reader in readers}) < len(runs):
            fail("two of these are the same run. Name each run once.")
        output = output or _default_output(runs)
        try:
            if not _may_replace(output, MARK):
                fail(f"{output} is no report, and was left as it is. Choose another --output.")
            if len(runs) == 1:
                text = render(runs[0].stem, readers[0])
            else:
                text = render_comparison(dict(zip(_names(runs), readers, strict=True)))
            _write(output.resolve(), text)
        except OSError as error:
            fail(f"cannot write {output}: {error.strerror}. Choose another --output.", FAULT)
    typer.echo(printable(output))


def _default_output(runs: list[Path]) -> Path:
    """Beside the first run, or in the current folder if that one is read-only."""
    name = runs[0].stem if len(runs) == 1 else f"{runs[0].stem}-comparison"
    folder = runs[0].parent if os.access(runs[0].parent, os.W_OK) else Path()
    return folder / f"{name}.html"


def _names(runs: list[Path]) -> list[str]:
    stems = [run.stem for run in runs]
    return stems if len(set(stems)) == len(stems) else list(map(str, runs))


def _may_replace(path: Path, mark: str) -> bool:
    if not path.is_file():
        return not path.exists()
    with path.open("rb") as file:
        head = file.read(1024)
    return not head or mark.encode() in head


def _write(path: Path, text: str) -> None:
    """A failure leaves the last report whole."""
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        draft.write_text(text, encoding="utf-8")
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
