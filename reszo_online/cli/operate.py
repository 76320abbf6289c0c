"""`reszo status`, `pause`, `resume`, `safe` and `stop`."""

import json
import time
from pathlib import Path
from typing import Annotated

import typer

from reszo_online.cli.arguments import ConfigFile
from reszo_online.cli.failure import FAULT, fail, refusals, warn
from reszo_online.text import printable

POLL = 0.05


def status(
    config: ConfigFile,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Show what the controller is doing, or how it ended."""
    from reszo_online.config import journal_path
    from reszo_online.controller.display import summary, units_of
    from reszo_online.journal import JournalReader

    with refusals(), JournalReader(journal_path(config)) as reader:
        now, units = reader.status(), units_of(reader.settings())
    if as_json:
        typer.echo(json.dumps(now.as_dict() | {"stalled": now.stalled(time.time())}))
        return
    typer.echo("\n".join(map(printable, summary(now, units).split("\n"))))
    if not now.live:
        typer.echo("No controller is running.")
    elif now.stalled(time.time()):
        typer.echo(f"The loop has given no sign of life for {time.time() - now.time:.0f} s.")


def pause(config: ConfigFile) -> None:
    """Hold the estimate, with no dither."""
    _send(config, "pause")


def resume(config: ConfigFile) -> None:
    """Go on after a pause, a safe hold or a trip."""
    _send(config, "resume")


def safe(config: ConfigFile) -> None:
    """Ramp to the safe values and hold them."""
    _send(config, "safe")


def stop(config: ConfigFile) -> None:
    """End the controller, and wait for its last ramp."""
    _send(config, "stop")


def _send(config: Path, name: str) -> None:
    from reszo_online.config import journal_path
    from reszo_online.controller.display import headline
    from reszo_online.journal import JournalReader, commands
    from reszo_online.journal.lock import is_locked
    from reszo_online.journal.schema import NoRun

    with refusals():
        path = journal_path(config)
        if not is_locked(path):
            if name == "resume" and path.is_file() and commands.release(path):
                typer.echo("Cleared. No controller is running; the next `reszo run` goes on.")
                return
            fail(f"no controller is running on {path}. Start one with `reszo run`.", FAULT)
        try:
            reader = JournalReader(path)
        except NoRun:
            fail("the controller is still starting. Try again in a moment.", FAULT)
        with reader:
            answer = commands.send(path, name, patience=max(reader.status().stall_after, 10.0))
            if answer is None:
                fail(f"the controller has not taken up `{name}`. See `reszo status`.", FAULT)
            if answer:
                fail(f"cannot {name}: {answer}.", FAULT)
            while name == "stop" and (now := reader.status()).live:
                if now.stalled(time.time()):
                    fail("the controller has stalled while stopping. End its process.", FAULT)
                time.sleep(POLL)
            now, inputs = reader.status(), reader.settings().get("inputs", [])
        deadline = time.monotonic() + 5  # so that a `reszo run` straight after finds it gone
        while name == "stop" and is_locked(path) and time.monotonic() < deadline:
            time.sleep(POLL)
    typer.echo(printable(headline(now)))
    if name == "safe" and not any("safe" in table for table in inputs):
        warn("no input has a safe value, so the plant stays at its last setpoint.")
    if now.link_problem:
        warn(f"the plant does not answer: {now.link_problem}")
