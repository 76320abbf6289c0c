"""The whole controller as its own process, over ZeroMQ: its speed, its memory, and kill -9."""

import multiprocessing
import os
import random
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from reszo_online import Seeker, service
from reszo_online.config import load_config
from reszo_online.controller import record
from reszo_online.journal import JournalError, JournalReader, Outcome
from reszo_online.methods import METHODS
from sim.bench.roundtrip import INPUTS, PATIENCE_MS, bare_round_trip

Figures = dict[str, float | int | str]

BOUND, MAX_STEP, SEED = 5.0, 0.5, 1
WARM_UP = 500  # cycles that are not timed
TARGETS = {"l-reszo": ("L-ReSZO", 3), "auto": ("auto", 5)}
PATIENCE = 120.0  # seconds without progress

# The yardstick's plant, with a bowl whose optimum circles. It leaves if the benchmark dies.
PLANT = f"""
import math, random, sys, zmq
socket = zmq.Context().socket(zmq.REP)
socket.rcvtimeo = {PATIENCE_MS * 4}
print(socket.bind_to_random_port("tcp://127.0.0.1"), flush=True)
log = open(sys.argv[1], "a", buffering=1) if sys.argv[1:] else None
random.seed(0)
while True:
    request = socket.recv_json()
    seq, x = request["seq"], request["setpoint"]
    if log:
        print(seq, *x, file=log)
        cost = sum((i + 1) ** -2 * (value - 1) ** 2 for i, value in enumerate(x))
    else:
        optimum = [math.sin(seq / 1000), math.cos(seq / 1000)] * {INPUTS // 2}
        cost = math.dist(x, optimum) ** 2 + 1e-3 * random.random()
    socket.send_json({{"seq": seq, "cost": cost}})
"""

CONFIG = f"""
[[inputs]]
name = "x"
count = {INPUTS}
start = 0.0
min = {-BOUND}
max = {BOUND}
max_step = {MAX_STEP}

[method]
name = "{{method}}"
seed = {SEED}

[adapter]
type = "zmq"
connect = "{{address}}"

[loop]
timeout = 30
on_exit = "stay"
"""


def measure(quick: bool) -> Figures:
    """`reszo run` drives a noisy, moving bowl of ten inputs, with bounds and `max_step`.

    A cycle is the mean time between the journal's rows, so checkpoints count too. Runs alternate
    with the bare round trip, and each figure is the median over the rounds.
    """
    rounds, cycles = (1, 1000) if quick else (5, 5000)
    trips: list[float] = []
    times: dict[str, list[float]] = {method: [] for method in TARGETS}
    with _plant() as address:
        for _ in range(rounds):
            trips.append(bare_round_trip(cycles // 2))
            for method in TARGETS:
                times[method].append(_cycle_time(method, address, cycles))
    figures: Figures = {"bare round trip, µs": 1e6 * median(trips)}
    for method, (label, target) in TARGETS.items():
        figures[f"cycle with {label}, µs"] = 1e6 * median(times[method])
        figures[f"cycle with {label} / round trip (target {target})"] = median(
            cycle / trip for cycle, trip in zip(times[method], trips, strict=True)
        )
    return figures


def memory(quick: bool) -> Figures:
    """One `reszo run` with `auto` on the same plant, whose resident memory is read twice.

    A restart is the time from starting the process, after kill -9, to its first new cycle: the
    least of three, after a short run and after the long one.
    """
    short, early, late = (100, 500, 5000) if quick else (1000, 100_000, 1_000_000)
    figures: Figures = {}
    with _plant() as address, _config("auto", address) as config:
        with _controller(config) as process:
            _reach(config, process, short)
        young = _restart(config, 1 if quick else 3)
        with _controller(config) as process:
            sizes = []
            for cycles in (early, late):
                _reach(config, process, cycles, poll=0.2)
                sizes.append(_resident(process.pid))
                figures[f"resident memory after {cycles:,} cycles, MB"] = sizes[-1]
        figures["later / earlier (target 1.05)"] = f"{sizes[1] / sizes[0]:.3f}"
        old = _restart(config, 1 if quick else 3)
        for cycles, (seconds, size) in ((short, young), (late, old)):
            figures[f"restart after {cycles:,} cycles, s"] = seconds
            figures[f"resident memory after that restart ({cycles:,}), MB"] = size
        stored = config.with_suffix(".db").stat().st_size
        figures["journal, bytes a cycle"] = round(stored / _cycles(config))
    return figures


def kills(quick: bool) -> Figures:
    """The controller is killed at random instants of its start and its cycles, with each method.

    The plant is deterministic and logs each request. The journal is then held against that log,
    and against the setpoints of a `Seeker` that nothing interrupted. Checkpoints are taken every
    16 cycles, so that kills hit them too.
    """
    count, rng = 6 if quick else 200, random.Random(0)
    totals: dict[str, int] = {}
    for index, method in enumerate(METHODS):
        share = len(range(index, count, len(METHODS)))
        for label, found in _kill_often(method, share, rng).items():
            totals[label] = totals.get(label, 0) + found
    return {"methods": len(METHODS), **totals}


def _cycle_time(method: str, address: str, cycles: int) -> float:
    with _config(method, address, WARM_UP + cycles + 1) as config:
        with _controller(config) as process:
            if process.wait():
                raise RuntimeError(f"reszo run failed with {method}")
        with JournalReader(config.with_suffix(".db")) as reader:
            times = [row.time for row in reader.rows() if row.status == Outcome.OK]
    return (times[-1] - times[WARM_UP]) / cycles


def _restart(config: Path, tries: int) -> tuple[float, float]:
    """Seconds to the first new cycle, and the resident MB then."""
    found = []
    for _ in range(tries):
        cycles, began = _cycles(config), time.perf_counter()
        with _controller(config) as process:
            _reach(config, process, cycles + 1)
            found.append((time.perf_counter() - began, _resident(process.pid)))
    return min(found)


def _kill_often(method: str, count: int, rng: random.Random) -> dict[str, int]:
    # Forked from a process that has done the imports, so that no kill is wasted on them.
    context: Any = multiprocessing.get_context("spawn" if os.name == "nt" else "forkserver")
    context.set_forkserver_preload([__name__, "adapters.zeromq.client"])
    with TemporaryDirectory() as folder:
        log, starting = Path(folder) / "requests", 0
        with _plant(log) as address, _config(method, address) as config:
            start_up = 0.0
            for _ in range(count):
                seen, process = log.stat().st_size, context.Process(target=_run, args=[config])
                process.start()
                began = time.perf_counter()
                if start_up and rng.random() < 0.3:
                    time.sleep(rng.uniform(0, start_up))
                else:
                    _until(lambda: log.stat().st_size > seen, process.is_alive)  # noqa: B023
                    start_up = time.perf_counter() - began
                    time.sleep(rng.uniform(0, 0.1))
                process.kill()
                process.join()
                starting += log.stat().st_size == seen
            with config.open("a") as file:
                file.write(f"cycles = {_cycles(config) + 20}\n")
            process = context.Process(target=_run, args=[config])
            process.start()
            process.join()
            return {"kills": count, "of them while starting": starting} | _audit(
                method, config, log
            )


def _audit(method: str, config: Path, log: Path) -> dict[str, int]:
    with JournalReader(config.with_suffix(".db")) as reader:
        rows = list(reader.rows())
    journalled = {row.seq: row.setpoint.tolist() for row in rows}
    used = [row for row in rows if row.status == Outcome.OK]
    requests = np.loadtxt(log)
    seqs, setpoints = requests[:, 0].astype(int).tolist(), requests[:, 1:]
    bounds = [(-BOUND, BOUND)] * INPUTS
    seeker = Seeker(np.zeros(INPUTS), bounds, method=method, max_step=MAX_STEP, seed=SEED)
    different = 0
    for row in used:
        different += not np.array_equal(seeker.ask(), row.setpoint)
        seeker.tell(row.cost or 0.0)
    steps = np.abs(np.diff(setpoints, axis=0, prepend=0.0)).max(axis=1)
    return {
        "cycles": len(used),
        "cycles lost or used twice": sum(row.cycle != n for n, row in enumerate(used, 1)),
        "setpoints unlike those of an uninterrupted run": different,
        "setpoints that the plant got and the journal lacks": sum(
            journalled.get(seq) != sent for seq, sent in zip(seqs, setpoints.tolist(), strict=True)
        ),
        "sequence numbers sent twice": len(seqs) - len(set(seqs)),
        "steps past max_step": int((steps > MAX_STEP).sum()),
    }


def _run(config: Path) -> None:
    record.CHECKPOINT_ROWS = record.ESTIMATE_ROWS
    with Path(os.devnull).open("w") as sys.stdout, Path(os.devnull).open("w") as sys.stderr:
        service.run(load_config(config))


@contextmanager
def _plant(*log: Path) -> Iterator[str]:
    for path in log:
        path.touch()
    command = [sys.executable, "-P", "-c", PLANT, *map(str, log)]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as plant:
        try:
            assert plant.stdout is not None
            yield f"tcp://127.0.0.1:{int(plant.stdout.readline())}"
        finally:
            plant.kill()


@contextmanager
def _config(method: str, address: str, cycles: int | None = None) -> Iterator[Path]:
    with TemporaryDirectory() as folder:
        path = Path(folder) / "plant.toml"
        text = CONFIG.format(method=method, address=address)
        path.write_text(text + (f"cycles = {cycles}\n" if cycles else ""))
        yield path


@contextmanager
def _controller(config: Path) -> Iterator["subprocess.Popen[bytes]"]:
    command = [sys.executable, "-P", "-m", "reszo_online", "run", str(config)]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            process.kill()


def _cycles(config: Path) -> int:
    with suppress(JournalError), JournalReader(config.with_suffix(".db")) as reader:
        return reader.status().cycles
    return 0


def _reach(
    config: Path, process: "subprocess.Popen[bytes]", cycles: int, poll: float = 0.02
) -> None:
    while (done := _cycles(config)) < cycles:
        time.sleep(poll)
        _until(lambda: _cycles(config) > done, lambda: process.poll() is None, poll)


def _until(happened: Callable[[], bool], alive: Callable[[], bool], poll: float = 0.002) -> None:
    deadline = time.monotonic() + PATIENCE
    while not happened():
        if not alive() or time.monotonic() > deadline:
            raise RuntimeError("the controller has ended or stalled")
        time.sleep(poll)


def _resident(pid: int) -> float:
    """In MB."""
    with suppress(OSError):
        pages = int(Path(f"/proc/{pid}/statm").read_text().split()[1])
        return pages * os.sysconf("SC_PAGE_SIZE") / 1e6
    return int(subprocess.check_output(["ps", "-o", "rss=", "-p", str(pid)])) * 1024 / 1e6
