"""The controller and a simulated plant, as two processes."""

import subprocess
import sys
import tomllib

import numpy as np
import pytest

from reszo_online import Seeker
from sim.imperfections import Imperfections, ImperfectPlant
from sim.plants import PAPER_CASES, Bowl, Logistic
from tests.sim.serving import ANY_PORT, requests, serving
from tests.support import RESZO, ROOT, require

pytestmark = pytest.mark.slow

LOG = ("--log", "log.jsonl")


def control(folder, config):
    """Every setpoint that the plant got. The last is the estimate, where it is left."""
    (folder / "run.toml").write_text(config)
    done = subprocess.run([*RESZO, "run", "run.toml"], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return np.array([entry["setpoint"] for entry in requests(folder / "log.jsonl")])


def example(name, address):
    text = (ROOT / "deploy" / "examples" / f"{name}.toml").read_text()
    return text.replace("tcp://127.0.0.1:5555", address)


def ready(folder, loop):
    return (folder / "plant.toml").read_text() + f"[loop]\n{loop}\n"


def test_logistic_closes_99_percent_of_its_gap_in_1500_cycles_over_zeromq(tmp_path):
    with serving(tmp_path, "logistic", *ANY_PORT, *LOG) as plant:
        config = example("logistic", plant.address)
        setpoints = control(tmp_path, config)
    case = Logistic()
    assert tomllib.loads(config)["loop"]["cycles"] == 1500
    assert setpoints.shape == (1501, 100)
    assert case.gap(setpoints[-1]) < 0.01 * case.gap(case.start)


@pytest.mark.parametrize("name", ["ridge", "rosenbrock", "network"])
def test_the_other_examples_get_through_their_warm_up(tmp_path, name):
    case = PAPER_CASES[name]()
    with serving(tmp_path, name, *ANY_PORT, *LOG) as plant:
        config = example(name, plant.address)
        shorter = config.replace(f"cycles = {case.cycles}", f"cycles = {case.window + 60}")
        setpoints = control(tmp_path, shorter)
    assert len(setpoints) == case.window + 61
    assert case.gap(setpoints[-1]) < case.gap(case.start)


def test_a_small_case_converges_over_serial(tmp_path):
    require(sys.platform != "win32", "pseudo-terminals")
    with serving(tmp_path, "ridge", "--size", 4, "--pty", *LOG, "--write-config", "plant.toml"):
        setpoints = control(tmp_path, ready(tmp_path, "cycles = 300\ntimeout = 20"))
    case = PAPER_CASES["ridge"](4)
    assert case.gap(setpoints[-1]) < 0.001 * case.gap(case.start)


@pytest.mark.parametrize(
    "method",
    [
        {"method": "auto"},
        {"method": "l-reszo", "step_size": 0.05, "window": 8, "warmup_radius": 0.2},
    ],
    ids=lambda method: method["method"],
)
def test_the_same_seed_gives_the_same_setpoints_in_process_and_over_zeromq(tmp_path, method):
    flags = ("--seed", 5, "--noise", 0.001, "--drift", 0.05, "--write-config", "plant.toml")
    table = "\n".join(f"{key} = {value!r}" for key, value in method.items())
    with serving(tmp_path, "bowl", *ANY_PORT, *LOG, *flags):
        config = ready(tmp_path, "cycles = 150\ntimeout = 20")
        config = config.replace('name = "auto"', table.replace("method", "name"))
        setpoints = control(tmp_path, config)
    bowl = Bowl(seed=5)
    plant = ImperfectPlant(bowl, Imperfections(noise=0.001, drift=0.05), seed=5)
    seeker = Seeker(bowl.start, bowl.bounds, seed=1, **method)
    for sent in setpoints[:150]:
        assert seeker.ask().tolist() == sent.tolist()
        seeker.tell(plant.measure(sent))
    assert seeker.estimate.tolist() == setpoints[-1].tolist()
