import json
import os
import re
import signal
import subprocess
import sys

import pytest

from reszo_online.cli.demo import CYCLES, VERIFY_AT
from sim.plants import WindFarm
from tests.end_to_end.demos import BAR, RUNNING, demo
from tests.support import RESZO

PEAK = WindFarm().cost(WindFarm().optimum())

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")


def test_it_converges_rides_out_a_dropout_verifies_and_leaves_nothing(tmp_path):
    module = [sys.executable, "-m", "reszo_online"]
    with demo(tmp_path, reszo=module, PYTHONIOENCODING="ascii") as run:
        assert run.finish() == 0, run.output
    shares = {int(n): float(power) / PEAK for n, power in re.findall(BAR, run.output)}
    assert shares[min(shares)] < 0.8
    assert max(share for n, share in shares.items() if n < VERIFY_AT) > 0.98
    start, end = re.search(r"(\S+) MW at the start, (\S+) MW now", run.output).groups()
    assert float(start) < 0.75 * PEAK < 0.8 * PEAK < float(end)
    assert f"{CYCLES} of {CYCLES}" in run.output
    # The cycle at which it verifies varies, and so does what it makes of the dropout.
    assert min(shares.values()) < 0.05
    low, high = map(float, re.search(r"95% interval (\S+) to (\S+)\)", run.output).groups())
    assert 3 < low < high < 3.6
    assert "error" not in run.output
    assert not list(run.temporary.iterdir())


@posix
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM"])
def test_a_signal_to_the_job_stops_it_at_the_estimate(tmp_path, name):
    with demo(tmp_path, "--keep-running") as run:
        run.wait_for(RUNNING)
        os.killpg(run.process.pid, getattr(signal, name))
        assert run.finish() == 0
    assert "stopped: on request" in run.output
    assert "warning" not in run.output  # so the plant lived to answer the last setpoint
    assert not list(run.temporary.iterdir())


@posix
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGHUP"])
def test_a_signal_while_it_starts_leaves_nothing(tmp_path, name):
    with demo(tmp_path) as run:
        run.wait_for("reszo sim")
        run.process.send_signal(getattr(signal, name))
        assert run.finish() == 0
    assert not list(run.temporary.iterdir())


def test_the_plant_does_not_outlive_a_killed_demo(tmp_path):
    with demo(tmp_path, "--keep-running") as run:
        run.wait_for(RUNNING)
        run.process.kill()
        assert run.finish() != 0


def test_a_demo_that_keeps_running_takes_commands(tmp_path):
    with demo(tmp_path, "--keep-running") as run:
        config = run.wait_for(r"reszo status (.+)")[1]
        run.wait_for(RUNNING)
        status = json.loads(subprocess.check_output([*RESZO, "status", config, "--json"]))
        assert (status["state"], status["target_cycles"]) == ("running", None)
        subprocess.run([*RESZO, "stop", config], check=True)
        assert run.finish() == 0
