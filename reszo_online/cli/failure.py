"""How a command fails: one message, no traceback, and a documented exit status."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NoReturn

import typer

from reszo_online.text import printable

FAULT, USAGE = 1, 2


def fail(message: object, status: int = USAGE) -> NoReturn:
    lines = str(message).split("\n")
    typer.echo("error: " + "\n".join(map(printable, lines)), err=True)
    raise typer.Exit(status)


def warn(message: str) -> None:
    typer.echo(f"warning: {printable(message)}", err=True)


@contextmanager
def refusals(as_json: bool = False) -> Iterator[None]:
    """Turn a bad config, an unusable journal or a link that is unavailable into exit status 2."""
    from adapters import SetupError
    from reszo_online.config import ConfigError
    from reszo_online.journal import JournalError

    try:
        yield
    except (ConfigError, JournalError, SetupError) as error:
        if not as_json:
            fail(error)
        from reszo_online.controller.logs import json_error

        typer.echo(json_error(str(error)), err=True)
        raise typer.Exit(USAGE) from None
