"""The systemd unit, its protocol, and what the compose file runs."""

import json
import os
import re
import signal
import socket
import subprocess
import sys
import tempfile
from contextlib import contextmanager

import pytest

from tests.reszo_online.processes import Plant, finish, running, status_when, until, write_config
from tests.sim.serving import serving
from tests.support import ROOT, require_tool

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")

CONTAINER = ROOT / "deploy" / "container"


@pytest.fixture
def unit(tmp_path):
    """An instance, with a program that exists here."""
    text = (ROOT / "deploy" / "systemd" / "reszo@.service").read_text()
    path = tmp_path / "reszo@plant.service"
    path.write_text(text.replace("/opt/reszo/bin/reszo", f"{sys.executable} -m reszo_online"))
    return path


def analyze(*arguments):
    command = [require_tool("systemd-analyze"), *arguments]
    return subprocess.run(command, capture_output=True, text=True)


def test_systemd_finds_nothing_wrong_with_the_unit(unit):
    done = analyze("verify", unit)
    assert done.returncode == 0, done.stderr
    assert "reszo" not in done.stderr  # unknown keys are only warned of


def test_the_unit_is_hardened(unit):
    done = analyze("security", "--offline=true", "--threshold=25", unit)
    assert done.returncode == 0, done.stdout + done.stderr


@contextmanager
def supervised(config, abstract=False):
    """Yields the process, and a function that waits for its next notification."""
    with (
        tempfile.TemporaryDirectory() as folder,
        socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd,
    ):
        systemd.bind("\0" * abstract + f"{folder}/notify")
        address = "@" * abstract + f"{folder}/notify"

        def listen(timeout=60):
            systemd.settimeout(timeout)
            return dict(line.split("=", 1) for line in systemd.recv(4096).decode().split("\n"))

        environment = os.environ | {"NOTIFY_SOCKET": address, "WATCHDOG_USEC": "400000"}
        with running(config, env=environment) as process:
            yield process, listen


@pytest.mark.parametrize("abstract", [False, True], ids=["path", "abstract"])
def test_it_is_ready_feeds_the_watchdog_between_slow_cycles_and_stops(tmp_path, abstract):
    with Plant() as plant:
        config = write_config(tmp_path, plant.adapter, loop={"period": 600, "timeout": 20})
        with supervised(config, abstract) as (process, listen):
            first = listen()
            assert first["READY"] == "1"
            assert int(first["WATCHDOG_USEC"]) > 20e6  # longer than one exchange may take
            until(lambda: "cycle 1" in listen()["STATUS"])
            assert [listen()["WATCHDOG"] for _ in range(3)] == ["1"] * 3
            process.send_signal(signal.SIGTERM)
            until(lambda: "STOPPING" in listen())
            assert finish(process).returncode == 0


def test_a_loop_that_hangs_starves_the_watchdog(tmp_path):
    (tmp_path / "hang.py").write_text("import time\ndef cost(x):\n    time.sleep(600)")
    config = write_config(tmp_path, {"type": "python", "function": "hang.py:cost"})
    with supervised(config) as (_, listen):
        assert "READY" in listen()
        with pytest.raises(TimeoutError):
            listen(timeout=1)


def test_what_the_compose_file_runs_converges_outside_containers(tmp_path):
    commands = re.findall(r"command: (.*)", (CONTAINER / "compose.yaml").read_text())
    (_, *plant_arguments, _), (_, _, *flags) = map(json.loads, commands)
    with serving(tmp_path, *plant_arguments, "tcp://127.0.0.1:*") as plant:
        text = (CONTAINER / "plant.toml").read_text()
        for inside, here in {
            "tcp://plant:5555": plant.address,
            "/data/": "",
            "0.0.0.0:8750": "127.0.0.1:0",
            "period = 0.05": "cycles = 400\ntimeout = 20",
        }.items():
            assert inside in text
            text = text.replace(inside, here)
        config = tmp_path / "plant.toml"
        config.write_text(text)
        with running(config, *flags) as process:
            assert finish(process).returncode == 0
    status = status_when(config, bool)
    assert status.cost < 0.1 * status.start_cost
