"""The ZeroMQ, function and FMU examples, each through the real `reszo run`."""

import itertools
import os
import re
import shutil
import subprocess
import sys
import tomllib

import pytest
import zmq
from zmq.auth import load_certificate

from sim.plants import PAPER_CASES
from tests.adapters.examples import copy_example, readings, reszo, run, started
from tests.adapters.fmu_model import build_fmu
from tests.adapters.plug_in import installed
from tests.adapters.rigs import PATIENCE, peer
from tests.support import RESZO, ROOT, free_port, require, require_tool

pytestmark = pytest.mark.slow


@pytest.fixture
def example(tmp_path):
    """Copies examples, all on one free port."""
    addresses = dict.fromkeys([":5555", ":5556", ":5557"], f":{free_port()}")
    return lambda name: copy_example(name, tmp_path, addresses)


def test_every_example_config_is_run_somewhere():
    tests = "".join(path.read_text() for path in (ROOT / "tests").rglob("test_*.py"))
    configs = {path.stem for path in (ROOT / "deploy/examples").glob("*.toml")}
    # test_closed_loop.py runs the paper's cases by their names.
    assert {name for name in configs if f'"{name}.toml"' not in tests} <= set(PAPER_CASES)


def test_a_python_plant_over_zeromq(example):
    with started(sys.executable, example("zeromq_plant.py")):
        assert run(example("zeromq.toml")) == pytest.approx([3, -1], abs=0.1)


def test_an_octave_plant(example):
    octave = [require_tool("octave-cli"), "--quiet", "--no-history"]
    probe = subprocess.run([*octave, "--eval", "pkg load zeromq"], capture_output=True)
    require(probe.returncode == 0, "Octave's zeromq package")
    plant = example("octave_plant.m")
    assert len(plant.read_text().splitlines()) <= 10
    with started(*octave, plant):
        assert run(example("zeromq.toml")) == pytest.approx([3, -1], abs=0.1)


def test_a_function_with_an_output(example):
    example("python_plant.py")
    config = example("python.toml")
    assert run(config) == pytest.approx([3, 1], abs=0.1)
    rows = readings(config)
    assert float(rows[-1]["temperature"]) == pytest.approx(20 + 30 * float(rows[-1]["heat"]))


@pytest.mark.parametrize(
    ("config", "client", "best", "within"),
    [
        ("cosimulation.toml", ["cosimulation_client.py"], [2.0], 0.1),
        ("rosco.toml", ["rosco_client.py"], [8.0], 1.0),
        ("rosco_farm.toml", ["rosco_client.py", "2"], [17.0, 8.0], 1.5),
    ],
)
def test_a_simulator_that_owns_the_clock(example, config, client, best, within):
    with started(sys.executable, example(client[0]), *client[1:]) as simulator:
        assert run(example(config)) == pytest.approx(best, abs=within)
        assert simulator.wait(20) == 0  # so its last call was answered


def test_a_simulator_is_answered_while_paused_and_faulted(example):
    config = example("rosco.toml")
    config.write_text(config.read_text().replace('unit = "deg"', "safe = -12.0"))
    address = tomllib.loads(config.read_text())["adapter"]["bind"]
    clock, yaws = itertools.count(), [0.0]

    def step(turbine=1, status=1):
        numbers = [turbine, status, 10 * next(clock), 0, -((yaws[-1] - 8) ** 2)] + [0] * 12
        simulator.send(",".join(map(str, numbers)).encode())
        return float(simulator.recv().split(b",")[1])

    def steps_until(held):
        while not (len(yaws) > 50 and held(set(yaws[-50:]))):
            yaws.append(step())

    with started(*RESZO, "run", config) as controller, peer(zmq.REQ) as simulator:
        simulator.connect(address)
        steps_until(lambda seen: len(seen) > 1)
        with started(*RESZO, "pause", config) as command:
            steps_until(lambda seen: len(seen) == 1)
            assert command.wait(PATIENCE) == 0
        for _ in range(10):
            assert step(turbine=2) == 0
            yaws.append(step())
        steps_until(lambda seen: seen == {-12.0})
        assert "ids = [1, 2]" in reszo("status", config, status=None).stdout
        assert step(status=-1) == -12.0
        assert controller.wait(PATIENCE) == 1
    assert max(abs(b - a) for a, b in itertools.pairwise(yaws)) <= 5.0


def test_an_fmu_and_its_restart(example, tmp_path):
    build_fmu(tmp_path)
    config = example("fmu.toml")
    assert run(config) == pytest.approx([2.55], abs=0.1)
    config.write_text(config.read_text().replace("cycles = 300", "cycles = 310"))
    reszo("run", config)
    rows = readings(config)
    assert len(rows) == 310
    assert float(rows[300]["heater"]) == pytest.approx(2.55, abs=0.5)


def test_a_plug_in_is_found_by_the_command(tmp_path):
    config = tmp_path / "plant.toml"
    config.write_text(
        'inputs = [{name = "a", start = 0, min = -5, max = 5}]\n'
        'loop = {cycles = 5}\nadapter = {type = "knob", gain = 2}\n'
    )
    with installed(tmp_path) as site:
        (site / "contract_plant.py").write_text("def plant(x): return (x[0] - 1) ** 2")
        reszo("run", config, env=os.environ | {"PYTHONPATH": str(site)})
    costs = [float(row["cost"]) / (float(row["a"]) - 1) ** 2 for row in readings(config)]
    assert costs == pytest.approx([2] * 5)


@pytest.mark.parametrize(
    ("script", "config", "call", "block"),
    [
        ("zeromq_plant.py", "zeromq.toml", "socket.bind", 0),
        ("cosimulation_client.py", "cosimulation.toml", "socket.connect", 1),
    ],
)
def test_curve_set_up_as_the_manual_says(
    example, tmp_path, monkeypatch, script, config, call, block
):
    monkeypatch.chdir(tmp_path)
    manual = (ROOT / "docs/zeromq.md").read_text().partition("## Across a network")[2]
    make_keys, *snippets = re.findall(r"```\w+\n(.*?)```", manual, re.DOTALL)
    printed = subprocess.check_output([sys.executable, "-c", make_keys], text=True)
    public = dict(line.split() for line in printed.splitlines())
    (tmp_path / "admitted").mkdir()
    shutil.copy("controller.key", "admitted")
    script, config = example(script), example(config)
    script.write_text(script.read_text().replace(call, snippets[block] + call))
    secret = load_certificate("controller.key_secret")[1].decode()
    text = config.read_text() + (
        f'[adapter.curve]\nsecret_key = "{secret}"\npeer_key = "{public["plant"]}"\n'
    )
    config.write_text(text)
    with started(sys.executable, script):
        results = [reszo("run", config)]

    mistakes = [("secret_key", "secret_kye"), ("peer_key", "#"), ("[adapter.curve]", "")]
    for right, wrong in mistakes[block::2]:
        config.write_text(text.replace(right, wrong))
        results.append(reszo("check", config, status=2))
    assert not any(secret[:10] in result.stdout + result.stderr for result in results)
    assert not any(secret.encode() in path.read_bytes() for path in tmp_path.glob("*.db*"))
