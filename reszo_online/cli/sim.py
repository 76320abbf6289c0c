"""`reszo sim`: serve a simulated plant."""

import math
import os
import signal
import sys
import threading
from contextlib import ExitStack, closing, redirect_stdout, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from reszo_online.cli.failure import fail
from reszo_online.cli.sim_device import LinkOption, serve_device

if TYPE_CHECKING:
    from adapters.function import Modules, PlantFunction
    from adapters.plant_end import PlantEnd
    from sim.plants import Plant

DEFAULT_ADDRESS = "tcp://127.0.0.1:5555"
MAX_SIZE = 2000  # as many inputs as a config may have


def _finite(value: float | None) -> float | None:
    if value is not None and not math.isfinite(value):
        raise typer.BadParameter("give a finite number")
    return value


def _flaw(metavar: str, text: str, low: float | None = 0, high: float | None = None) -> Any:
    return typer.Option(help=text, metavar=metavar, min=low, max=high, callback=_finite)


def _fault(text: str) -> Any:
    return _flaw("SHARE", f"Fault: {text}", high=1)


def sim(
    context: typer.Context,
    plant: Annotated[
        str | None,
        typer.Argument(
            help="bowl, solar, fibre, kiln, reactor, fermenter, turbine, farm, ridge, logistic, "
            "rosenbrock, network, or file.py:function."
        ),
    ] = None,
    link: LinkOption = None,
    bind: Annotated[
        str | None,
        typer.Option(
            metavar="ADDRESS",
            help=f"Serve on ZeroMQ here, not on {DEFAULT_ADDRESS}. A port of * takes a free one.",
        ),
    ] = None,
    pty: Annotated[
        bool, typer.Option("--pty", help="Serve framed serial on a pseudo-terminal.")
    ] = False,
    size: Annotated[
        int | None, typer.Option(metavar="N", min=1, max=MAX_SIZE, help="Number of inputs.")
    ] = None,
    seed: Annotated[
        int, typer.Option(metavar="N", min=0, help="Picks the plant, its noise and faults.")
    ] = 0,
    write_config: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write a config that drives this plant.")
    ] = None,
    log: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Append a line of JSON for each request.")
    ] = None,
    readback: Annotated[
        str | None,
        typer.Option(metavar="FILE:FUNCTION", help="Tells where the plant of your function is."),
    ] = None,
    noise: Annotated[float, _flaw("COST", "Standard deviation of a reading.")] = 0,
    outliers: Annotated[float, _flaw("SHARE", "Readings that are far off.", high=1)] = 0,
    outlier_size: Annotated[float | None, _flaw("COST", "How far off they are.")] = None,
    quantize: Annotated[float, _flaw("COST", "Round readings to multiples of this.")] = 0,
    drift: Annotated[float, _flaw("SHARE", "The optimum wanders this much of each range.")] = 0,
    drift_period: Annotated[float, _flaw("CYCLES", "Period of that wandering.", low=1)] = 1000,
    jump: Annotated[float, _flaw("SHARE", "The optimum leaps this much of each range.")] = 0,
    jump_every: Annotated[int, _flaw("CYCLES", "Time between leaps.", low=1)] = 500,
    baseline_drift: Annotated[float, _flaw("COST", "Added to the cost each cycle.", low=None)] = 0,
    lag: Annotated[float, _flaw("CYCLES", "Time constant of the inputs' response.")] = 0,
    dead_time: Annotated[int, _flaw("CYCLES", "Time before a setpoint starts to act.")] = 0,
    backlash: Annotated[float, _flaw("SHARE", "Play in each input, as a share of its range.")] = 0,
    sample_every: Annotated[int, _flaw("CYCLES", "The meter holds each reading so long.", 1)] = 1,
    dropout: Annotated[int, _flaw("CYCLES", "The signal is lost for this long.")] = 0,
    dropout_every: Annotated[int, _flaw("CYCLES", "Time with a signal before each.", 1)] = 500,
    dropout_level: Annotated[float, _flaw("COST", "What is read meanwhile.", low=None)] = 0,
    ignore: Annotated[float, _fault("lose the request, so that it is never applied.")] = 0,
    lose: Annotated[float, _fault("lose the reply.")] = 0,
    late: Annotated[float, _fault("reply late.")] = 0,
    late_by: Annotated[float, _flaw("SECONDS", "How late.")] = 2,
    duplicate: Annotated[float, _fault("reply twice.")] = 0,
    reorder: Annotated[float, _fault("reply after the next reply.")] = 0,
    malformed: Annotated[float, _fault("cut the reply short.")] = 0,
    oversize: Annotated[float, _fault("pad the reply past the link's size limit.")] = 0,
    nan_cost: Annotated[float, _fault("give NaN as the cost.")] = 0,
    null_cost: Annotated[float, _fault("give null as the cost.")] = 0,
    string_cost: Annotated[float, _fault("give a string as the cost.")] = 0,
    missing_cost: Annotated[float, _fault("leave the cost out.")] = 0,
    error: Annotated[float, _fault("reply with an error.")] = 0,
    until_eof: Annotated[bool, typer.Option("--until-eof", hidden=True)] = False,
) -> None:
    """Serve a simulated plant, or a function of yours. Its address is the first line printed.

    A SHARE is a fraction from 0 to 1; for a fault, of the requests. COST is in the cost's unit.
    """
    flags = dict(locals())
    if until_eof:
        threading.Thread(target=_exit_at_eof, daemon=True).start()
    if link is not None:
        serve_device(context, flags)
        return
    if plant is None:
        fail("name a plant, as in `reszo sim solar`, or an instrument: `reszo sim --link visa`.")

    from dataclasses import fields

    from threadpoolctl import threadpool_limits

    from adapters import PlantFinished, SetupError
    from adapters.function import load_readback
    from sim.faults import Fault, Faults
    from sim.imperfections import Imperfections
    from sim.responder import Responder
    from sim.server import Server

    imperfections = Imperfections(**{f.name: flags[f.name] for f in fields(Imperfections)})
    stopping: list[object] = []
    with ExitStack() as stack:
        try:
            faults = Faults({fault: flags[fault.name.lower()] for fault in Fault}, late_by, seed)
            modules: Modules = {}
            with redirect_stdout(sys.stderr):  # the address must be the first line
                source = _source(plant, size, seed, modules)
                where = None if readback is None else load_readback(readback, Path(), modules)
            end = stack.enter_context(closing(_end(bind, pty)))
            lines = stack.enter_context(log.open("a", encoding="utf-8")) if log else None
            if write_config:
                _write_config(write_config, plant, source, end.address, pty)
        except (SetupError, ValueError, OSError) as problem:
            fail(problem)
        stack.enter_context(threadpool_limits(1))  # spinning BLAS threads slow the controller
        server = Server(end, Responder(source, imperfections, seed, where), faults, lines)
        signal.signal(signal.SIGTERM, lambda number, _: stopping.append(number))
        with suppress(KeyboardInterrupt, PlantFinished):
            print(end.address, flush=True)
            if sys.stderr.isatty() and not until_eof:
                hint = f" Drive it with: reszo run {write_config}" if write_config else ""
                print(f"Serving {plant} until Ctrl-C.{hint}", file=sys.stderr)
            while not stopping:
                server.step()


def _source(name: str, size: int | None, seed: int, modules: "Modules") -> "Plant | PlantFunction":
    import numpy as np

    from adapters.function import load_function
    from adapters.wording import shown, suggest
    from sim.plants import PLANTS
    from sim.responder import UserPlant

    if ":" in name or name.endswith(".py"):
        function = load_function(name, Path(), modules)
        return function if size is None else UserPlant(function, np.zeros(size))
    if name.lower() not in PLANTS:
        raise ValueError(
            f"there is no plant {shown(name)}. {suggest(name, PLANTS)} "
            "A function of your own is given as file.py:function."
        )
    return PLANTS[name.lower()](seed=seed, **({} if size is None else {"size": size}))


def _end(bind: str | None, pty: bool) -> "PlantEnd":
    from adapters.serial_port.plant import PtyPlantEnd
    from adapters.zeromq.plant import ZmqPlantEnd

    if pty and bind is not None:
        raise ValueError("a plant has one link; give either --bind or --pty")
    return PtyPlantEnd() if pty else ZmqPlantEnd(DEFAULT_ADDRESS if bind is None else bind)


def _write_config(path: Path, name: str, source: object, address: str, pty: bool) -> None:
    from sim.plants import Plant
    from sim.ready import ready_config, save

    if not isinstance(source, Plant):
        raise ValueError("--write-config must know how many inputs your function has; add --size")
    # A plant that listens on every interface is reached on loopback.
    address = address.replace("//0.0.0.0:", "//127.0.0.1:")
    adapter = {"type": "serial", "port": address} if pty else {"type": "zmq", "connect": address}
    save(path, ready_config(source, f"reszo sim {name}", adapter))


def _exit_at_eof() -> None:
    """A pipe closes however its writer dies, so a plant started on one is never orphaned."""
    while os.read(0, 4096):
        pass
    os._exit(0)
