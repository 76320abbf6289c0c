"""`reszo init` and `reszo check`."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from reszo_online.cli.arguments import ConfigFile
from reszo_online.cli.failure import FAULT, fail, refusals, warn
from reszo_online.text import printable

if TYPE_CHECKING:
    from reszo_online.config import Config
    from reszo_online.controller.probe import Probe


def init(
    config: Annotated[Path, typer.Argument(help="The file to write.")] = Path("plant.toml"),
    link: Annotated[
        str | None,
        typer.Option(
            metavar="TYPE",
            help="Write it for a simulated instrument on this link: visa, serial or modbus.",
        ),
    ] = None,
) -> None:
    """Write a commented config, and a small plant for it to run."""
    from reszo_online.config.template import write_config, write_template

    if not config.suffix and config.name.strip("."):
        config = config.with_name(f"{config.name}.toml")
    with refusals():
        if link is None:
            plant = write_template(config)
            _say(f"Wrote {config} and {plant}. Next: reszo run {config}")
            return
        from sim.devices.config import device_config

        try:
            text = device_config(link.lower())
        except ValueError as problem:
            fail(problem)
        write_config(config, text)
    _say(f"Wrote {config}. Serve its instrument in another terminal, then read it and run:")
    _say(f"  reszo sim --link {link.lower()}")
    _say(f"  reszo check {config} --read")
    _say(f"  reszo run {config}")


def check(
    config: ConfigFile,
    probe: Annotated[
        bool,
        typer.Option(
            "--probe", help="Repeat one setpoint, and report the round trip and the noise."
        ),
    ] = False,
    read: Annotated[
        bool,
        typer.Option("--read", help="Show each signal's value, unit and age. Nothing is written."),
    ] = False,
    trace: Annotated[
        bool,
        typer.Option(
            "--trace", help="With --read or --probe, write the traffic to standard error."
        ),
    ] = False,
) -> None:
    """Check that a config is valid, and that it fits its journal."""
    from adapters.links.trace import start_tracing
    from reszo_online.cli.survey import show_signals
    from reszo_online.config import load_config
    from reszo_online.config.adapter import build_adapter
    from reszo_online.config.build import Recipe
    from reszo_online.config.checks import hazards
    from reszo_online.controller import probe as prober
    from reszo_online.controller.recovery import check_inputs
    from reszo_online.journal import JournalReader
    from reszo_online.journal.schema import NoRun

    if trace:
        if not (read or probe):
            fail("there is no traffic to trace. Add --read or --probe.")
        start_tracing()
    with refusals():
        loaded = load_config(config)
        adapter = build_adapter(loaded)
        recipe = Recipe(loaded, adapter.resolution())
        run = "It starts a new run."
        with suppress(NoRun), JournalReader(loaded.journal) as reader:
            if reader.inputs():
                check_inputs(loaded, reader)
                run = f"It resumes {loaded.journal} at cycle {reader.status().cycles}."
                if latch := reader.fact("latch"):
                    run += f" It stays {latch['state']} until `reszo resume`: {latch['reason']}"
        count, way = len(loaded.inputs), f"the {loaded.adapter_type} adapter"
        if names := list(loaded.settings().get("links", ())):
            way = f"the link{'s' * (len(names) > 1)} {', '.join(map(repr, names))}"
        _say(
            f"{config} is valid: it will {loaded.objective.goal} the {loaded.objective.name} over "
            f"{count} input{'s' * (count > 1)} with the method {loaded.method.name}, "
            f"through {way}. {run}"
        )
        for hazard in (*hazards(loaded), *adapter.hazards()):
            warn(hazard)
        with _links_warnings_shown():
            if read:
                show_signals(loaded)
            if probe:
                logging.getLogger("reszo_online").addHandler(logging.NullHandler())
                _report(prober.probe(loaded, recipe), loaded)


@contextmanager
def _links_warnings_shown() -> Iterator[None]:
    handler = logging.StreamHandler()
    handler.setLevel(logging.WARNING)
    handler.setFormatter(logging.Formatter("warning: %(message)s"))
    logging.getLogger("adapters").addHandler(handler)
    try:
        yield
    finally:
        logging.getLogger("adapters").removeHandler(handler)


def schema() -> None:
    """Print the JSON Schema of a config, for an editor."""
    typer.echo(files("reszo_online.config").joinpath("schema.json").read_text("utf-8"), nl=False)


def _report(probe: "Probe", config: "Config") -> None:
    from statistics import mean, median

    from reszo_online.controller.display import targets_note

    if probe.moved:
        _say("Probed where the last run left the plant, so as not to move it.")
    if probe.readings:
        trips, unit = probe.round_trips, config.objective.unit
        _say(f"round trip  {median(trips) * 1e3:.3g} ms median, {max(trips) * 1e3:.3g} ms slowest")
        cost = f"{mean(reading.cost for reading in probe.readings):.6g} {unit}".strip()
        _say(f"cost        {cost}{targets_note(config.settings())}")
        if probe.noise is not None:
            noise = f"{probe.noise:.3g} {unit}".strip()
            _say(f"noise       {noise} (standard deviation of {len(trips)} readings)")
        for table in config.outputs:
            if (value := probe.readings[-1].outputs.get(table.name)) is None:
                warn(f"the plant reports no output named {table.name!r}.")
            else:
                _say(f"output      {table.name} = {value:.6g} {table.unit}")
        if config.loop.period and median(trips) * config.loop.average > config.loop.period:
            _say("The readings take longer than [loop] period, so cycles will overrun.")
    if probe.failed:
        # The first may be the cause, as when a plant dies of the first request.
        first, last = (printable(probe.problems[i], 500) for i in (0, -1))
        fail(f"the probe failed: {first}" + (f"\nThen: {last}" if last != first else ""), FAULT)
    if probe.problems:
        _say(f"{len(probe.problems)} failed. The last error was: {probe.problems[-1][:300]}")


def _say(line: str) -> None:
    typer.echo(printable(line.rstrip()))
