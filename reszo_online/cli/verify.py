"""`reszo verify`."""

from pathlib import Path
from typing import Annotated

import typer

from reszo_online.cli.arguments import ConfigFile
from reszo_online.cli.failure import FAULT, fail, refusals, warn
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
    from reszo_online.controller.display import gain_in_words, headline, targets_note
    from reszo_online.journal import JournalReader
    from reszo_online.journal.lock import is_locked

    journal = journal_for(config)
    with refusals(), JournalReader(journal) as reader:
        before, settings = reader.status(), reader.settings()
        first_event = reader.query("SELECT coalesce(max(id), 0) FROM events")[0][0]
    if is_locked(journal):
        send(journal, Command("verify"))
        say("Verifying. `reszo status` shows its progress, and `reszo resume` ends it.")
        if not wait:
            return
        after = _wait_for_result(journal) or before
    else:
        after = _drive(config)
    if not after.gain or after.gain == before.gain:
        with refusals(), JournalReader(journal) as reader:
            notices = [e.text for e in reader.events(first_event) if "no result" in e.text]
        why = f"the verification ended with no result. The state is {headline(after)}"
        fail(f"{notices[-1] if notices else why}.", FAULT)
    objective = settings.get("objective", {})
    gain, unit = after.gain, objective.get("unit", "")
    start, now = (f"{gain[key]:.6g} {unit}".strip() for key in ("start_cost", "estimate_cost"))
    name, note = objective.get("name") or "cost", targets_note(settings)
    say(f"The {name} is {start} at the start and {now} at the estimate{note}.")
    say(f"That is {gain_in_words(gain, unit)}, from {gain['readings']:.0f} readings.")


def _wait_for_result(journal: Path) -> Status | None:
    """Says once what holds the verification up, since that may last for hours."""
    told: set[str] = set()

    def going_on(now: Status) -> bool:
        if now.verify_progress is None:
            return False
        delay = "" if now.reason == "on request" else now.reason
        if now.link_problem:
            delay = "the plant does not answer"
        if delay and delay not in told:
            told.add(delay)
            warn(f"the verification is held up: {delay}. Ctrl-C ends only this command.")
        return True

    return follow(journal, going_on)


def _drive(config: Path) -> Status:
    from reszo_online import service
    from reszo_online.config import load_config

    with refusals():
        return service.run(load_config(config), only_verify=True)
