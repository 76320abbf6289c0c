"""Send a command to a running controller, and say what came of it."""

import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import typer

from reszo_online.cli.failure import FAULT, fail, refusals, warn
from reszo_online.command import Command
from reszo_online.status import Status
from reszo_online.text import printable

POLL = 0.05
LEAST_PATIENCE = 10.0  # seconds that a controller gets to take a command up


def journal_for(config: Path) -> Path:
    from reszo_online.config import journal_path

    with refusals():
        return journal_path(config)


def send(journal: Path, command: Command) -> None:
    """Exits with an error unless the command was obeyed."""
    from reszo_online.journal import commands
    from reszo_online.journal.lock import is_locked

    name = command.name
    if not is_locked(journal):
        fail(
            f"no controller is running on {journal}, so nothing was sent to the plant. "
            f"Start one with `reszo run{' --safe' * (name == 'safe')}`.",
            FAULT,
        )
    now = stored_status(journal)
    if not now and name != "safe" and not journal.exists():
        fail("the controller is still starting, or its journal has gone. See its log.", FAULT)
    with refusals():
        answer = commands.send(journal, command, max(now.stall_after if now else 0, LEAST_PATIENCE))
    if answer is None:
        fail(f"the controller took `{name}`, but did not answer. See `reszo status`.", FAULT)
    if not answer.obeyed:
        fail(answer.refusal(name), FAULT)
    if answer.text:
        say(answer.text)


def stored_status(journal: Path) -> Status | None:
    """None if the journal cannot be read, which must not keep a command from being sent."""
    from reszo_online.journal import JournalError, JournalReader

    with suppress(JournalError), JournalReader(journal) as reader:
        return reader.status()
    return None


def follow(journal: Path, going_on: Callable[[Status], bool]) -> Status | None:
    """Wait while `going_on` holds for a controller that is running."""
    while (now := stored_status(journal)) and now.live and going_on(now):
        if now.stalled(time.time()):
            fail("the controller has stalled. End its process.", FAULT)
        time.sleep(POLL)
    return now


def show_state(journal: Path) -> None:
    from reszo_online.controller.display import headline

    if now := stored_status(journal):
        say(headline(now))
        if now.link_problem:
            warn(f"the plant does not answer: {now.link_problem}")


def say(text: str) -> None:
    typer.echo("\n".join(map(printable, text.split("\n"))))
