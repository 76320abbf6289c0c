"""`reszo set`, `freeze`, `release`, `revert` and `reload`."""

import math
from typing import Annotated, Any

import typer

from reszo_online.cli.arguments import ConfigFile
from reszo_online.cli.failure import fail, refusals
from reszo_online.cli.sending import journal_for, send, show_state
from reszo_online.command import Command

InputName = Annotated[str, typer.Argument(help="The input's name.", metavar="NAME")]


def set_input(
    config: ConfigFile,
    name: InputName,
    value: Annotated[
        float, typer.Argument(help="The value, in the input's unit.", metavar="VALUE")
    ],
) -> None:
    """Ramp an input to a value, and freeze it there."""
    if not math.isfinite(value):
        fail(f"the value must be a finite number, not {value}.")
    send(journal_for(config), Command("set", {"input": name, "value": value}))


def freeze(config: ConfigFile, name: InputName) -> None:
    """Hold an input at its estimate, while the others go on."""
    send(journal_for(config), Command("freeze", {"input": name}))


def release(config: ConfigFile, name: InputName) -> None:
    """Give a frozen input back to the controller."""
    send(journal_for(config), Command("release", {"input": name}))


def revert(
    config: ConfigFile,
    to: Annotated[
        str,
        typer.Option(
            metavar="PLACE",
            help="Where to go: start, best, a time such as 14:30, or an age such as 10m.",
        ),
    ] = "start",
) -> None:
    """Ramp back to where the run began, and hold there."""
    from reszo_online.journal import JournalReader
    from reszo_online.journal.places import find_place

    journal = journal_for(config)
    arguments: dict[str, Any] = {}
    if to.strip().lower() != "start":
        with refusals(), JournalReader(journal) as reader:
            try:
                arguments["place"], arguments["label"] = find_place(reader, to)
            except ValueError as error:
                fail(f"--to: {error}")
    send(journal, Command("revert", arguments))
    show_state(journal)


def reload(config: ConfigFile) -> None:
    """Apply the config's new limits, targets, trips and timing."""
    send(journal_for(config), Command("reload"))
