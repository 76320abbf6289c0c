"""Whether people who watch the live page make the loop late."""

import http.client
import json
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from reszo_online.journal import JournalReader
from sim.plants import Bowl
from sim.ready import ready_config

PERIOD, INPUTS, PAGES = 0.01, 10, 5
TURN = 2.0  # seconds with viewers, and then as long with none
STATUS_EVERY = 0.5  # as the page does, which asks for its plots half as often
PLOTS = ("/api/history?points=1200", "/api/history?points=1200&name=x0")
PATIENCE = 60.0
RESZO = [sys.executable, "-P", "-m", "reszo_online"]

Span = tuple[float, float]  # Unix times


def measure(quick: bool) -> dict[str, float]:
    """`reszo run` drives a plant of ten inputs over ZeroMQ with `auto`, at a 10 ms period.

    Two seconds with no viewer alternate with two in which five clients make the page's requests at
    the page's rate, and a sixth asks for 5 MB and reads none of it. Lateness is as the journal has
    it, plus the slots that were missed before that cycle.
    """
    alone: list[Span] = []
    watched: list[Span] = []
    answers = 0
    with TemporaryDirectory(prefix="reszo-viewers-") as folder:
        config = Path(folder) / "viewers.toml"
        with _running(config) as port:
            for _ in range(1 if quick else 9):
                with _timed(alone):
                    time.sleep(TURN)
                with _timed(watched), _stalled_client(port), ThreadPoolExecutor(PAGES) as pool:
                    answers += sum(pool.map(_page, [port] * PAGES, range(PAGES)))
        times, lateness = _lateness(config.with_suffix(".db"))
    without, with_viewers = (
        np.concatenate([lateness[(began <= times) & (times < ended)] for began, ended in spans])
        for spans in (alone, watched)
    )
    base, worst = (float(np.percentile(sample, 99)) for sample in (without, with_viewers))
    return {
        "lateness with no viewer, 99th percentile, ms": 1e3 * base,
        "lateness with viewers, 99th percentile, ms": 1e3 * worst,
        "with viewers / with none (target: 2, or the next row's)": worst / base,
        "with viewers / period (target: 0.1)": worst / PERIOD,
        "cycles with viewers": len(with_viewers),
        "requests answered": answers,
    }


@contextmanager
def _running(config: Path) -> Iterator[int]:
    """A plant and its controller. Gives the page's port, once the loop is under way."""
    command = f"sim bowl --size {INPUTS} --noise 0.01 --bind tcp://127.0.0.1:* --until-eof"
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    with _process(*command.split()) as plant:
        assert plant.stdout
        text = ready_config(
            Bowl(INPUTS),
            command,
            {"type": "zmq", "connect": plant.stdout.readline().strip()},
            loop={"period": PERIOD, "max_silence": 5},  # it ends if the benchmark is killed
            http={"listen": f"127.0.0.1:{port}"},
        )
        config.write_text(text, encoding="utf-8")
        with _process("run", str(config)) as controller:
            assert controller.stdout
            while "live page is at" not in (line := controller.stdout.readline()):
                if not line or " error" in line:
                    raise RuntimeError(f"the controller did not start its page: {line}")
            with closing(_connect(port)) as connection:
                while json.loads(_get(connection, "/api/status"))["cycles"] < 50:
                    time.sleep(0.1)
            yield port


@contextmanager
def _process(*arguments: str) -> Iterator["subprocess.Popen[str]"]:
    pipe = subprocess.PIPE
    with subprocess.Popen(
        [*RESZO, *arguments], stdin=pipe, stdout=pipe, stderr=subprocess.STDOUT, text=True
    ) as process:
        try:
            yield process
        finally:
            process.terminate()


@contextmanager
def _timed(spans: list[Span]) -> Iterator[None]:
    began = time.time()
    yield
    spans.append((began, time.time()))


@contextmanager
def _stalled_client(port: int) -> Iterator[None]:
    with socket.socket() as client:
        client.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
        client.connect(("127.0.0.1", port))
        client.sendall(b"GET /static/plotly/plotly.min.js HTTP/1.1\r\nHost: localhost\r\n\r\n")
        yield


def _page(port: int, number: int) -> int:
    """Poll for one turn, and count the answers."""
    answers = 0
    time.sleep(STATUS_EVERY * number / PAGES)
    with closing(_connect(port)) as connection:
        for look in range(round(TURN / STATUS_EVERY)):
            if look:
                time.sleep(STATUS_EVERY)
            for path in ("/api/status", *(() if look % 2 else PLOTS)):
                _get(connection, path)
                answers += 1
    return answers


def _connect(port: int) -> http.client.HTTPConnection:
    return http.client.HTTPConnection("127.0.0.1", port, timeout=PATIENCE)


def _get(connection: http.client.HTTPConnection, path: str) -> bytes:
    connection.request("GET", path)
    response = connection.getresponse()
    if response.status != 200:
        raise RuntimeError(f"{path} answered {response.status}: {response.read().decode()}")
    return response.read()


def _lateness(journal: Path) -> tuple[np.ndarray, np.ndarray]:
    """Each cycle's time and lateness. After an overrun, the journal counts from a later slot."""
    with JournalReader(journal) as reader:
        rows = reader.query("SELECT time, lateness FROM setpoints WHERE state = 'running'")
    times, lateness = np.array(rows, dtype=float).T
    missed = np.maximum(np.round(np.diff(times - lateness) / PERIOD) - 1, 0)
    return times[1:], lateness[1:] + missed * PERIOD
