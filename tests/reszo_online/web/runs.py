"""Real controllers with a page, and journals of any length."""

import http.client
import json
import sqlite3
import subprocess
import time
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

import numpy as np
from prometheus_client.parser import text_string_to_metric_families

from reszo_online.config import load_config
from reszo_online.controller.assemble import controller_for
from tests.support import RESZO, free_port, require

PATIENCE = 60

# What the file `mode` holds decides how it behaves.
PLANT = """
import time
from pathlib import Path

import numpy as np

from adapters import ReadingError

MODE = Path(__file__).with_name("mode")
random = np.random.default_rng(0)

def read(x):
    while (mode := MODE.read_text(encoding="utf-8")) == "hang":
        time.sleep(0.05)
    if mode.startswith("error "):
        raise ReadingError(mode[6:])
    cost = 1 + np.sum((x - 3) ** 2) + 0.01 * random.standard_normal()
    outputs = {"heat": 95 if mode == "hot" else 40 + x[0], "beam": float(mode != "dark")}
    return {"cost": cost, "outputs": outputs}
"""

INPUTS = """
[[inputs]]
name = "voltage"
unit = "V"
start = 5.0
min = 0.0
max = 10.0
safe = 1.0

[[inputs]]
name = "phase"
start = 2.0
"""

RSZO = 'name = "rszo"\nstep_size = 0.01\nradius = 0.2'

CONFIG = """
[objective]
name = "loss"
unit = "W"
{inputs}
[[outputs]]
name = "heat"
unit = "°C"
trip = 90

[method]
{method}
seed = 1

[loop]
{loop}

[adapter]
type = "python"
function = "plant.py:read"

[http]
listen = "{host}:{port}"
{http}
"""


def until(condition):
    deadline = time.monotonic() + PATIENCE
    while not (result := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.05)
    return result


class Answer(NamedTuple):
    status: int
    headers: http.client.HTTPMessage
    text: str

    @property
    def json(self):
        return json.loads(self.text)


def ask(port, path, method="GET", token=None, body=None, **headers):
    if token:
        headers["Authorization"] = f"Bearer {token}"
    with closing(http.client.HTTPConnection("127.0.0.1", port, timeout=PATIENCE)) as connection:
        connection.request(method, path, body, headers)
        response = connection.getresponse()
        return Answer(response.status, response.headers, response.read().decode())


class Run:
    """`reszo run`, as a process."""

    def __init__(self, folder, **settings):
        self.folder, self.port, self.process = folder, free_port(), None
        self.config, self.journal = folder / "plant.toml", folder / "plant.db"
        self.url = f"http://127.0.0.1:{self.port}/"
        (folder / "plant.py").write_text(PLANT)
        self.behave("")
        self.configure(**settings)

    def configure(
        self, inputs=INPUTS, loop="period = 0.05", host="127.0.0.1", http="", method=RSZO
    ):
        parts = {"inputs": inputs, "loop": loop, "host": host, "http": http, "method": method}
        self.config.write_text(CONFIG.format(port=self.port, **parts), encoding="utf-8")

    def edit(self, old, new):
        text = self.config.read_text("utf-8")
        assert old in text
        self.config.write_text(text.replace(old, new), encoding="utf-8")

    def behave(self, mode):
        (self.folder / "draft").write_text(mode, encoding="utf-8")
        (self.folder / "draft").replace(self.folder / "mode")

    def launch(self, *flags, stderr=None):
        with (self.folder / "log").open("w") as log:
            command = [*RESZO, "run", self.config, *flags]
            self.process = subprocess.Popen(command, stdout=log, stderr=stderr or log)
        return self

    def start(self, *flags):
        self.launch(*flags)
        until(lambda: "live page" in self.log or self.process.poll() is not None)
        assert self.process.poll() is None, self.log
        until(lambda: self.status["cycles"])
        return self

    def kill(self):
        if self.process:
            self.process.kill()
            self.process.wait()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()

    @property
    def server(self):
        """The web server's process id."""
        tasks = Path(f"/proc/{self.process.pid}/task")
        require(tasks.is_dir(), "Linux's /proc")
        [child] = [pid for f in tasks.glob("*/children") for pid in f.read_text().split()]
        return int(child)

    @property
    def log(self):
        return (self.folder / "log").read_text()

    @property
    def token(self):
        return (self.folder / "plant.token").read_text().strip()

    @property
    def metrics(self):
        """Each sample's value, by its name and the values of its labels."""
        families = text_string_to_metric_families(self.get("/metrics").text)
        return {(s.name, *s.labels.values()): s.value for f in families for s in f.samples}

    @property
    def status(self):
        return self.get("/api/status").json

    def get(self, path):
        return ask(self.port, path, token=self.token)

    def command(self, name, /, **arguments):
        body = json.dumps(arguments) if arguments else None
        return ask(self.port, f"/api/{name}", "POST", self.token, body, Prefer=f"wait={PATIENCE}")

    def reach(self, state):
        until(lambda: (status := self.status)["state"] == state and not status["ramping"])


def finish(run, cycles=20, **settings):
    """Leave a finished run's journal, with no second process."""
    run.configure(loop=f"cycles = {cycles}", **settings)
    with controller_for(load_config(run.config)) as controller:
        return controller.run()


def forge(journal, times, costs, events=()):
    """Replace a two-input journal's history. A cost of NaN is an unusable reading."""

    def row(seq, when, cost):
        ok = cost == cost
        vector = np.array([cost if ok else 0.0, -seq]).tobytes()
        outputs = f'{{"heat": {2 * cost}}}' if ok else None
        return seq, when, vector, "ok" if ok else "unusable", seq, cost, outputs, vector

    rows = map(row, range(1, len(times) + 1), map(float, times), map(float, costs))
    with closing(sqlite3.connect(journal)) as db, db:
        db.execute("DELETE FROM setpoints")
        db.execute("DELETE FROM events")
        db.executemany(
            "INSERT INTO setpoints (seq, time, setpoint, status, cycle, cost, outputs, estimate,"
            " state, round_trip) VALUES (?, ?, ?, ?, ?, ?, ?, ?, 'running', 0.001)",
            rows,
        )
        db.executemany("INSERT INTO events (time, seq, kind, text) VALUES (?, 0, ?, ?)", events)
