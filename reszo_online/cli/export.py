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
    details: Annotated[
        bool,
        typer.Option(
            "--details", help="Add each input's estimate, and what the plant said of its setpoint."
        ),
    ] = False,
) -> None:
    """Print the setpoints and readings so far as CSV."""
    from reszo_online.journal import JournalReader
    from reszo_online.journal.export import write_events, write_setpoints

    if events and details:
        fail("--details adds to the setpoints, which --events leaves out. Give one of the two.")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")  # whatever the code page
    with refusals(), JournalReader(journal_of(run)) as reader:
        try:
            if events:
                write_events(reader, sys.stdout)
            else:
                write_setpoints(reader, sys.stdout, details)
            sys.stdout.flush()
        except BrokenPipeError:
            raise  # Typer ends quietly, as `| head` expects
        except OSError as error:
            fail(f"cannot write the CSV: {error.strerror}.", FAULT)
