"""Users often own a `sim.py` or an `adapters/`, which are also the names of our packages."""

import csv
import subprocess
import sys

import pytest

from tests.end_to_end.demos import SCRIPT, add_users_modules
from tests.sim.serving import ANY_PORT, serving
from tests.support import RESZO

CONFIG = """
[[inputs]]
name = "x"
start = 0.0
[loop]
cycles = 100
timeout = 20
[adapter]
"""


@pytest.fixture
def folder(tmp_path):
    return add_users_modules(tmp_path)


def run(folder, *command):
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_the_library_imports_no_link_and_leaves_the_users_modules_to_the_user(folder):
    script = """
import sys
from reszo_online import Seeker
seeker = Seeker([0.0])
seeker.ask()
seeker.tell(1.0)
print(*{name.partition(".")[0] for name in sys.modules})
import adapters, sim
assert sim.cost([adapters.TARGET]) == 0
"""
    loaded = set(run(folder, sys.executable, "-c", script).split())
    assert "reszo_online" in loaded
    links = {"sim", "adapters", "zmq", "serial"}
    assert not loaded & (links | {"starlette", "uvicorn", "plotly", "prometheus_client"})


@pytest.mark.parametrize(
    "reszo", [SCRIPT, [sys.executable, "-m", "reszo_online"]], ids=["script", "module"]
)
def test_the_controller_calls_the_users_own_sim_py(folder, reszo):
    (folder / "plant.toml").write_text(CONFIG + 'type = "python"\nfunction = "sim.py:cost"')
    run(folder, *reszo, "run", "plant.toml")
    assert last_setpoint(folder) == pytest.approx(0.5, abs=0.05)


def test_reszo_sim_serves_the_users_own_sim_py(folder):
    with serving(folder, "sim.py:cost", *ANY_PORT) as plant:
        (folder / "plant.toml").write_text(CONFIG + f'type = "zmq"\nconnect = "{plant.address}"')
        run(folder, *SCRIPT, "run", "plant.toml")
    assert last_setpoint(folder) == pytest.approx(0.5, abs=0.05)


def last_setpoint(folder):
    *_, last = csv.DictReader(run(folder, *RESZO, "export", "plant.toml").splitlines())
    return float(last["x"])
