"""`reszo report`."""

import os
from pathlib import Path
from typing import Annotated

import typer

from reszo_online.cli.arguments import ConfigFile
from reszo_online.cli.failure import FAULT, fail, refusals
from reszo_online.text import printable


def report(
    config: ConfigFile,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="FILE", help="The default is the config's name with .html."
        ),
    ] = None,
) -> None:
    """Write one self-contained HTML file of the run, finished or not."""
    from reszo_online.config import journal_path
    from reszo_online.journal import JournalReader
    from reszo_online.web.report import MARK, render

    with refusals(), JournalReader(journal_path(config)) as reader:
        output = output or config.with_suffix(".html")
        try:
            if not _may_replace(output, MARK):
                fail(f"{output} is no report, and was left as it is. Choose another --output.")
            _write(output.resolve(), render(config.stem, reader))
        except OSError as error:
            fail(f"cannot write {output}: {error.strerror}. Choose another --output.", FAULT)
    typer.echo(printable(output))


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
