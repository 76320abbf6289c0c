"""`reszo export`."""

import io
import sys
from typing import Annotated

import typer

from reszo_online.cli.failure import FAULT, fail, refusals
from reszo_online.cli.journals import RunFile, journal_of


def export(
    run: RunFile,
    events: Annotated[
        bool, typer.Option("--events", help="List starts, commands and faults instead.")
    ] = False,
) -> None:
    """Print the setpoints and readings so far as CSV."""
    from reszo_online.journal import JournalReader
    from reszo_online.journal.export import write_events, write_setpoints

    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")  # whatever the code page
    with refusals(), JournalReader(journal_of(run)) as reader:
        try:
            (write_events if events else write_setpoints)(reader, sys.stdout)
            sys.stdout.flush()
        except BrokenPipeError:
            raise  # Typer ends quietly, as `| head` expects
        except OSError as error:
            fail(f"cannot write the CSV: {error.strerror}.", FAULT)
