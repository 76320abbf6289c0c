"""`reszo` as users run it, and a plant on a real socket for it to drive."""

import csv
import io
import json
import sqlite3
import subprocess
import threading
import time
from contextlib import closing, contextmanager, suppress

import numpy as np
import zmq
from typer.testing import CliRunner

from reszo_online.cli import app
from reszo_online.journal import JournalError, JournalReader
from tests.reszo_online.rig import L_RESZO, MAX_STEP, START, bowl, inputs
from tests.support import RESZO

PATIENCE = 60
GENTLE = {"period": 0.005, "timeout": 20}


def leave_command(journal, name):
    """Queue a command as a sender would that was killed before the answer came."""
    with closing(sqlite3.connect(journal, timeout=PATIENCE)) as db, db:
        db.execute("INSERT INTO commands (time, name) VALUES (?, ?)", (time.time(), name))


def write_config(folder, adapter, **tables):
    lines = []
    for name, content in {
        "inputs": inputs(),
        "method": L_RESZO,
        **tables,
        "adapter": adapter,
    }.items():
        for table in content if isinstance(content, list) else [content]:
            lines.append(f"[[{name}]]" if isinstance(content, list) else f"[{name}]")
            lines += [f"{key} = {json.dumps(value)}" for key, value in table.items()]
    path = folder / "plant.toml"
    path.write_text("\n".join(lines) + "\n")
    return path


def reszo(*arguments):
    """In this process, which is quicker. An exception other than an exit fails the test."""
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def export(config, *flags):
    result = reszo("export", config, *flags)
    assert result.exit_code == 0, result.output
    return list(csv.DictReader(io.StringIO(result.stdout)))


@contextmanager
def running(config, *flags, **options):
    """`reszo run` in a process of its own. `finish` collects what it wrote."""
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | options
    with subprocess.Popen([*RESZO, "run", str(config), *flags], **options) as process:
        try:
            yield process
        finally:
            process.kill()


def finish(process):
    out, err = process.communicate(timeout=PATIENCE)
    assert "Traceback" not in err
    return subprocess.CompletedProcess(process.args, process.returncode, out, err)


def until(condition):
    deadline = time.monotonic() + PATIENCE
    while not (result := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
    return result


def status_when(config, condition):
    def look():
        with suppress(JournalError), JournalReader(config.with_suffix(".db")) as reader:
            status = reader.status()
            return status if status.inputs and condition(status) else None

    return until(look)


class Plant:
    """A plain REP socket on a thread. It can leave its address and come back to it."""

    def __init__(self, address="tcp://127.0.0.1:*"):
        self.address, self.requests = address, []
        self.reply = lambda x: {"cost": bowl(x)}

    @property
    def adapter(self):
        return {"type": "zmq", "connect": self.address}

    @property
    def setpoints(self):
        return [request["setpoint"] for request in self.requests]

    def assert_limits_held(self):
        assert np.abs(np.diff([START, *self.setpoints], axis=0)).max() <= MAX_STEP
        seqs = [request["seq"] for request in self.requests]
        assert len(set(seqs)) == len(seqs)

    def __enter__(self):
        self._context, self._leaving = zmq.Context(), threading.Event()
        socket = self._context.socket(zmq.REP)
        socket.bind(self.address)
        self.address = socket.last_endpoint.decode()
        self._thread = threading.Thread(target=self._serve, args=[socket])
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._leaving.set()
        self._thread.join()
        self._context.destroy(linger=0)

    def _serve(self, socket):
        while not self._leaving.is_set():
            if socket.poll(20):
                request = socket.recv_json()
                self.requests.append(request)
                socket.send_json({"seq": request["seq"], **self.reply(request["setpoint"])})
