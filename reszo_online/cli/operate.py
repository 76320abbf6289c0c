"""`reszo status`, `pause`, `resume`, `safe` and `stop`."""

import json
import time
from contextlib import suppress
from typing import Annotated

import typer

from reszo_online.cli.arguments import ConfigFile
from reszo_online.cli.failure import refusals, warn
from reszo_online.cli.journals import RunFile, journal_of
from reszo_online.cli.sending import POLL, follow, journal_for, say, send, show_state
from reszo_online.command import Command

EXIT = 5.0  # seconds that a controller gets to exit, after its last ramp


def status(
    run: RunFile,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Show what the controller is doing, or how it ended."""
    from reszo_online.controller.display import summary
    from reszo_online.journal import JournalReader

    with refusals(), JournalReader(journal_of(run)) as reader:
        now, settings = reader.status(), reader.settings()
    if as_json:
        typer.echo(json.dumps(now.as_dict() | {"stalled": now.stalled(time.time())}))
        return
    say(summary(now, settings))
    if not now.live:
        say("No controller is running.")
    elif now.stalled(time.time()):
        say(f"The loop has given no sign of life for {time.time() - now.time:.0f} s.")


def pause(config: ConfigFile) -> None:
    """Hold the estimate, with no dither."""
    send(journal := journal_for(config), Command("pause"))
    show_state(journal)


def resume(config: ConfigFile) -> None:
    """Go on after a pause, a revert, a safe hold or a trip."""
    from reszo_online.journal import commands
    from reszo_online.journal.lock import is_locked

    journal = journal_for(config)
    with refusals():
        if not is_locked(journal) and journal.is_file() and (latch := commands.release(journal)):
            say(f"Cleared the state {latch['state']}: {latch['reason']}")
            say("No controller is running. The next `reszo run` will go on seeking.")
            return
    send(journal, Command("resume"))
    show_state(journal)


def safe(config: ConfigFile) -> None:
    """Ramp to the safe values and hold them."""
    from reszo_online.journal import JournalError, JournalReader

    send(journal := journal_for(config), Command("safe"))
    show_state(journal)
    with suppress(JournalError), JournalReader(journal) as reader:
        if not any("safe" in table for table in reader.settings().get("inputs", [])):
            warn("no input has a safe value, so the plant stays at its last setpoint.")


def stop(config: ConfigFile) -> None:
    """End the controller, and wait for its last ramp."""
    from reszo_online.journal.lock import is_locked

    send(journal := journal_for(config), Command("stop"))
    follow(journal, lambda now: True)
    deadline = time.monotonic() + EXIT  # so that a `reszo run` straight after finds it gone
    while is_locked(journal) and time.monotonic() < deadline:
        time.sleep(POLL)
    show_state(journal)
