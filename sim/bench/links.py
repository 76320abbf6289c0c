"""A cycle through each link, beside the same writes and reads made with the bare library.

Each is measured in a process of its own, so that EPICS can have a network of its own.
"""

import json
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from typing import Any

from reszo_online.config import ConfigError, parse_config
from reszo_online.config.adapter import build_adapter
from sim.bench.bare_links import BARE, PATIENCE, SIGNALS, Cycle
from sim.bench.tables import MISSING, Table, number
from sim.bench.tasks import Entry, Results, Task
from sim.servers import SERVERS, Missing, Server, network

RATIO, SLACK_MS = 1.5, 1.0  # a link must meet one of the two
WARM_UP = 5  # cycles


def _addresses(server: Server, i: int) -> tuple[Any, Any, Any]:
    """An input's write and read, and an output's read."""
    if server.link()["type"] != "mqtt":
        return server.setpoint(i), server.readback(i), server.output(i)
    # A device that publishes periodically would set the pace itself.
    answer = {"topic": "plant/answer", "on_write": True}
    write = {"topic": "plant/ask", "field": f"x{i}"}
    return write, answer | {"field": f"x.{i}"}, answer | {"field": f"y.{i}"}


@contextmanager
def _linked(server: Server, count: int = len(SIGNALS), readback: bool = True) -> Iterator[Cycle]:
    inputs, outputs = [], []
    for i in SIGNALS[:count]:
        write, read, output = _addresses(server, i)
        keys = {"read": read, "tolerance": 0.01} if readback else {}
        inputs.append({"name": f"x{i}", "start": 0, "min": 0, "max": 80, "write": write, **keys})
        outputs.append({"name": f"y{i}", "read": output})
    tables = {"links": {"plant": server.link()}, "inputs": inputs, "outputs": outputs}
    config = parse_config(tables | {"objective": {"expression": "y0"}}, server.folder / "a.toml")
    with closing(build_adapter(config)) as adapter:
        adapter.open()
        yield lambda values: list(adapter.exchange(1, values[:count], PATIENCE).outputs.values())


def _milliseconds(cycle: Cycle, cycles: int) -> list[tuple[float, float]]:
    """Of each cycle: the time that passed, and the CPU time of this process's threads."""
    times = []
    for n in range(WARM_UP + cycles):
        values = [n % 50 + i + 0.25 for i in SIGNALS]
        start, used = time.perf_counter(), time.process_time()
        outputs = cycle(values)
        times.append((1e3 * (time.perf_counter() - start), 1e3 * (time.process_time() - used)))
        if sorted(outputs) != [2 * value + 1 for value in values[: len(outputs)]]:
            raise RuntimeError(f"the setpoint {values} gave the wrong outputs {outputs}")
    return times[WARM_UP:]


def measure(name: str, rounds: int, cycles: int) -> Entry:
    """The clients take turns, so that both meet the same load. Raises Missing."""
    clients: dict[str, Any] = {"link": _linked, "bare": BARE[name][1]}
    if name in ("serial", "visa"):
        clients["pair"] = partial(_linked, count=1, readback=False)
    times: dict[str, list[tuple[float, float]]] = {key: [] for key in clients}
    with TemporaryDirectory() as folder:
        server = SERVERS[name](Path(folder))
        try:
            server.start()
            for _ in range(rounds):
                for key, client in clients.items():
                    with client(server) as cycle:
                        times[key] += _milliseconds(cycle, cycles)
        except (ImportError, ConfigError):
            raise Missing(f"the extra '{server.link()['type']}'") from None
        finally:
            server.stop()
    entry = {}
    for key, each in times.items():
        entry[key], entry[f"{key} CPU"] = map(median, zip(*each, strict=True))
    return entry


def _in_a_process(name: str, rounds: int, cycles: int, _seed: int = 0) -> Entry:
    command = [sys.executable, "-P", "-m", __name__, name, str(rounds), str(cycles)]
    try:
        command = network.private(command) if name.startswith("epics") else command
    except Missing as missing:
        return {"needs": str(missing)}
    ended = subprocess.run(command, capture_output=True, text=True)
    if ended.returncode:
        raise RuntimeError(ended.stderr.strip().rpartition("\n")[2])
    return dict(json.loads(ended.stdout.splitlines()[-1]))


def tasks(quick: bool, runs: int | None) -> list[Task]:
    size = (runs or 1, 10) if quick else (runs or 5, 60)
    return [Task(f"links/{name}", partial(_in_a_process, name, *size), alone=True) for name in BARE]


def _compared(link: float, bare: float) -> list[str]:
    met = link <= max(RATIO * bare, bare + SLACK_MS)
    return [f"{number(link)} / {number(bare)} = {link / bare:.2f}", "met" if met else "missed"]


def tables(results: Results) -> list[Table]:
    cycles, pairs = [], []
    header = ["Link", "Library", "Elapsed", "Target", "Client's CPU time", "Target"]
    for name, (library, _) in BARE.items():
        if not (entry := results.get(f"links/{name}")):
            continue
        if "needs" in entry:
            cycles.append([name, library, *[MISSING] * 3, f"needs {entry['needs']}"])
            continue
        elapsed = _compared(entry["link"], entry["bare"])
        used = _compared(entry["link CPU"], entry["bare CPU"])
        cycles.append([name, library, *elapsed, *used])
        if "pair" in entry:
            pairs.append([name, number(entry["pair"])])
    return [
        Table(
            "links",
            "The median cycle in ms, through the link / with the bare library. "
            f"The target is a ratio of at most {RATIO}, or at most {SLACK_MS:g} ms more.",
            header,
            cycles,
        ),
        Table(
            "links-scpi",
            "One SCPI command and one query over TCP. A delayed acknowledgement would add 40 ms.",
            ["Link", "Median, ms"],
            pairs,
        ),
    ]


if __name__ == "__main__":
    try:
        print(json.dumps(measure(sys.argv[1], int(sys.argv[2]), int(sys.argv[3]))))
    except Missing as missing:
        print(json.dumps({"needs": str(missing)}))
