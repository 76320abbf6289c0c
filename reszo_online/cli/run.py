"""`reszo run`."""

from typing import Annotated

import typer

from reszo_online.cli.arguments import ConfigFile
from reszo_online.cli.failure import FAULT, refusals


def run(
    config: ConfigFile,
    fresh: Annotated[
        bool, typer.Option("--fresh", help="Start a new run, and keep the old journal aside.")
    ] = False,
    json_logs: Annotated[
        bool, typer.Option("--json-logs", help="Write the log and the summary as lines of JSON.")
    ] = False,
) -> None:
    """Run the controller, or resume it where it left off."""
    from reszo_online.config import load_config
    from reszo_online.controller import service

    with refusals(as_json=json_logs):
        status = service.run(load_config(config), fresh=fresh, json_logs=json_logs)
    if status.at_fault:
        raise typer.Exit(FAULT)
