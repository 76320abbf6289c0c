"""`reszo demo`: the real controller on a simulated plant in a second process."""

import signal
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Annotated

import typer

from reszo_online.cli.failure import FAULT, fail, refusals
from reszo_online.command import Command

if TYPE_CHECKING:
    from reszo_online.status import Status

CYCLES, VERIFY_AT = 1500, 600
PERIOD, WATCHED_PERIOD = 0.002, 0.02  # seconds, for the short run and for one that is watched
DROPOUT, DROPOUT_EVERY = 400, 4400  # readings, of which the verification takes about 3,500
PLANT = f"sim farm --noise 0.02 --dropout {DROPOUT} --dropout-every {DROPOUT_EVERY}"
KEPT_CYCLES = 180_000  # an hour, so that a demo left running fills no disk
CYCLES_PER_BAR, BAR_WIDTH = 100, 40

INTRODUCTION = """\
Three wind turbines yaw to steer their wakes off those behind. The farm can give
{peak:.1f} MW. The controller is told the yaw's range and nothing else. A wake takes time
to arrive, the meter is noisy, and now and then it drops out. A second process runs:
  reszo {plant}
"""
NEXT = """
Next: reszo demo --keep-running    to try the live page
      reszo init                   to drive a plant of your own"""


def demo(
    keep_running: Annotated[
        bool, typer.Option("--keep-running", help="Go on until Ctrl-C, to try the live page.")
    ] = False,
) -> None:
    """Watch the controller optimise a simulated wind farm. It needs no config and no hardware."""
    with ExitStack() as stack, suppress(KeyboardInterrupt), refusals():
        # Until the controller takes the signals over, these clean up as Ctrl-C does.
        for number in (signal.SIGTERM, getattr(signal, "SIGHUP", None)):
            if number and signal.getsignal(number) is signal.SIG_DFL:
                signal.signal(number, signal.default_int_handler)
                stack.callback(signal.signal, number, signal.SIG_DFL)
        folder = stack.enter_context(TemporaryDirectory(prefix="reszo-demo-"))
        plant = stack.enter_context(_plant_process())
        if _control(plant, Path(folder) / "demo.toml", keep_running).at_fault:
            raise typer.Exit(FAULT)


@contextmanager
def _plant_process() -> Iterator["subprocess.Popen[str]"]:
    """The plant ends when its standard input closes, so it cannot outlive even a `kill -9`."""
    arguments = [*PLANT.split(), "--bind", "tcp://127.0.0.1:*", "--until-eof"]
    with subprocess.Popen(
        [sys.executable, "-m", "reszo_online", *arguments],
        cwd=Path(__file__).parents[2],  # it finds this very package, and none of the user's files
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        # Ctrl-C must not reach it, as it has the controller's last setpoint to answer.
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def _control(process: "subprocess.Popen[str]", path: Path, keep_running: bool) -> "Status":
    # These load while the plant starts.
    from reszo_online import service
    from reszo_online.config import load_config
    from sim.plants import WindFarm
    from sim.ready import ready_config, save

    farm = WindFarm()
    peak = farm.cost(farm.optimum())
    _say(INTRODUCTION.format(peak=peak, plant=PLANT))
    assert process.stdout
    address = process.stdout.readline().strip()
    if not address:
        fail(f"the plant did not start. To see why, run: reszo {PLANT}", FAULT)
    loop = {"period": WATCHED_PERIOD if keep_running else PERIOD, "timeout": 5, "max_silence": 10}
    config = ready_config(
        farm,
        f"reszo {PLANT}",
        {"type": "zmq", "connect": address},
        each_input={"safe": 0.0},
        objective={"name": "power"},
        loop=loop if keep_running else loop | {"cycles": CYCLES},
        state={"keep_cycles": KEPT_CYCLES},
        http={"listen": "127.0.0.1:0"},
    )
    save(path, config)
    if keep_running:
        _say(f"It runs until Ctrl-C. In another terminal, try:\n  reszo status {path}\n")
    # A chart would scroll away the address of the page, which is why one keeps it running.
    status = service.run(load_config(path), watch=None if keep_running else _Chart(peak))
    if not keep_running and status.cycles >= CYCLES:
        _say(NEXT)
    return status


class _Chart:
    """Prints a bar for the latest reading now and then, and asks for one verification."""

    def __init__(self, peak: float) -> None:
        self._peak, self._due, self._asked, self._note = peak, 1, False, ""
        unicode = (getattr(sys.stdout, "encoding", None) or "").lower().startswith("utf")
        self._full, self._empty = "█·" if unicode else "#."

    def __call__(self, status: "Status") -> Command | None:
        if status.note and status.note != self._note:
            _say(status.note)
        self._note = status.note
        if status.cost is None or status.cycles < self._due:
            return None
        self._due = (status.cycles // CYCLES_PER_BAR + 1) * CYCLES_PER_BAR
        filled = min(max(round(BAR_WIDTH * status.cost / self._peak), 0), BAR_WIDTH)
        bar = (self._full * filled).ljust(BAR_WIDTH, self._empty)
        _say(f"cycle {status.cycles:4d}  {bar} {status.cost:5.2f} MW  {status.phase or ''}")
        if status.cycles < VERIFY_AT or self._asked:
            return None
        self._asked = True
        _say("Going back and forth between the start and the estimate, to measure the gain.")
        return Command("verify")


def _say(text: str) -> None:
    with suppress(OSError):  # a closed pipe is no fault of the loop
        print(text, flush=True)
