"""The `reszo` command. Each subcommand imports what is slow to load only when it runs."""

import io
import os
import sys
from importlib import import_module
from typing import Annotated

import typer

# Each command, in the order of the help, and its module, with the function if its name differs.
COMMANDS = {
    "demo": "demo",
    "init": "prepare",
    "check": "prepare",
    "schema": "prepare",
    "run": "run",
    "status": "operate",
    "pause": "operate",
    "resume": "operate",
    "safe": "operate",
    "stop": "operate",
    "set": "steer:set_input",
    "freeze": "steer",
    "release": "steer",
    "revert": "steer",
    "reload": "steer",
    "verify": "verify",
    "export": "export",
    "report": "report",
    "sim": "sim",
    "bench": "bench",
}

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,  # help texts name tables such as [loop]
    context_settings={"help_option_names": ["-h", "--help"]},
)
for name, home in COMMANDS.items():
    module, _, function = home.partition(":")
    settings = {"ignore_unknown_options": name == "set"}  # or a negative value would be an option
    app.command(name, context_settings=settings)(
        getattr(import_module(f"{__name__}.{module}"), function or name)
    )


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        typer.echo(version("reszo-online"))
        raise typer.Exit


@app.callback()
def reszo(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Seek and track the best setpoint of a plant, from its readings alone."""


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a code page may lack a unit's Ω
    try:
        app(prog_name="reszo")
    finally:
        try:
            sys.stderr.flush()
        except OSError:  # the terminal has gone, and Python would exit with 120 over its backlog
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stderr.fileno())
