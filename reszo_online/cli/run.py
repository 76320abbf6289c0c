"""`reszo run`."""

from pathlib import Path
from typing import Annotated

import typer

from reszo_online.cli.arguments import ConfigFile
from reszo_online.cli.failure import FAULT, refusals
from reszo_online.cli.journals import journal_of


def run(
    config: ConfigFile,
    fresh: Annotated[
        bool, typer.Option("--fresh", help="Start a new run, and keep the old journal aside.")
    ] = False,
    start_from: Annotated[
        Path | None,
        typer.Option(
            "--from",
            metavar="RUN",
            readable=False,
            help="Start a new run from the last estimate of that journal, or of that config's.",
        ),
    ] = None,
    safe: Annotated[
        bool,
        typer.Option("--safe", help="Go to the safe values first, and hold until `reszo resume`."),
    ] = False,
    trace: Annotated[
        bool, typer.Option("--trace", help="Write the traffic on [links] to standard error.")
    ] = False,
    json_logs: Annotated[
        bool, typer.Option("--json-logs", help="Write the log and the summary as lines of JSON.")
    ] = False,
) -> None:
    """Run the controller, or resume it where it left off."""
    from adapters.links.trace import start_tracing
    from reszo_online import service
    from reszo_online.config import load_config

    if trace:
        start_tracing()
    with refusals(as_json=json_logs):
        loaded, old = load_config(config), start_from and journal_of(start_from)
        status = service.run(loaded, fresh=fresh, start_from=old, safe=safe, json_logs=json_logs)
    if status.at_fault:
        raise typer.Exit(FAULT)
