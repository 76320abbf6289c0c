"""`reszo verify`."""

from pathlib import Path
from typing import Annotated

import typer

from reszo_online.cli.arguments import ConfigFile
from reszo_online.cli.failure import FAULT, fail, refusals
from reszo_online.cli.sending import follow, journal_for, say, send
from reszo_online.command import Command
from reszo_online.status import Status


def verify(
    config: ConfigFile,
    wait: Annotated[
        bool, typer.Option(help="Wait for a running controller's result, and print it.")
    ] = True,
) -> None:
    """Measure what the run has gained, with a 95% interval.

    The plant goes back and forth between the start and the estimate. With no controller running,
    the command drives the plant itself and then exits.
    """
    from reszo_online.controller.display import gain_in_words, headline
    from reszo_online.journal import JournalReader
    from reszo_online.journal.lock import is_locked

    journal = journal_for(config)
    with refusals(), JournalReader(journal) as reader:
        before, objective = reader.status(), reader.settings().get("objective", {})
        first_event = reader.query("SELECT coalesce(max(id), 0) FROM events")[0][0]
    if is_locked(journal):
        send(journal, Command("verify"))
        say("Verifying. `reszo status` shows its progress, and `reszo resume` ends it.")
        if not wait:
            return
        after = follow(journal, lambda now: now.verify_progress is not None) or before
    else:
        after = _drive(config)
    if not after.gain or after.gain == before.gain:
        with refusals(), JournalReader(journal) as reader:
            notices = [e.text for e in reader.events(first_event) if "no result" in e.text]
        why = f"the verification ended with no result. The state is {headline(after)}"
        fail(f"{notices[-1] if notices else why}.", FAULT)
    gain, unit = after.gain, objective.get("unit", "")
    start, now = (f"{gain[key]:.6g} {unit}".strip() for key in ("start_cost", "estimate_cost"))
    say(f"The {objective.get('name') or 'cost'} is {start} at the start and {now} at the estimate.")
    say(f"That is {gain_in_words(gain, unit)}, from {gain['readings']:.0f} readings.")


def _drive(config: Path) -> Status:
    from reszo_online import service
    from reszo_online.config import load_config

    with refusals():
        return service.run(load_config(config), only_verify=True)
