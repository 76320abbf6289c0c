import inspect
import re
import sys
import tomllib
from contextlib import closing
from dataclasses import fields

import pytest
import zmq
from typer.main import get_command
from typer.testing import CliRunner

from adapters.zeromq.plant import ZmqPlantEnd
from reszo_online.cli import app
from reszo_online.cli import sim as command
from reszo_online.config import load_config, parse_config
from reszo_online.config.build import Recipe
from reszo_online.config.tables import MAX_INPUTS
from sim.faults import Fault
from sim.imperfections import Imperfections
from sim.plants import PAPER_CASES, PLANTS, Bowl, Logistic
from sim.ready import ready_config, save
from tests.adapters.rigs import PATIENCE, opened
from tests.sim.serving import ANY_PORT, requests, serving
from tests.support import ROOT, require

ZMQ = {"type": "zmq", "connect": command.DEFAULT_ADDRESS}


def ask(address, *setpoints):
    with zmq.Context() as context, context.socket(zmq.REQ) as socket:
        socket.linger, socket.rcvtimeo = 0, 20_000
        socket.connect(address)
        replies = []
        for seq, setpoint in enumerate(setpoints):
            socket.send_json({"seq": seq, "setpoint": setpoint})
            replies.append(socket.recv_json())
        return replies


def test_it_serves_a_talkative_function_with_flaws_and_faults(tmp_path):
    require(sys.platform != "win32", "POSIX signals")
    (tmp_path / "plant.py").write_text("print('hello')\ndef cost(x):\n    return x[0] + x[1]\n")
    flags = "--quantize 0.5 --baseline-drift -1 --null-cost 0.5 --size 2 --log log.jsonl"
    with serving(
        tmp_path, "plant.py:cost", *ANY_PORT, *flags.split(), "--write-config", "plant.toml"
    ) as plant:
        replies = ask(plant.address, *[[1.0, 2.4]] * 20)
        plant.terminate()
        assert plant.wait() == 0
    log = requests(tmp_path / "log.jsonl")
    assert [entry["cost"] for entry in log] == [3.5 - cycle for cycle in range(20)]
    assert {entry["fault"] for entry in log} == {None, "null-cost"}
    assert [reply["cost"] for reply in replies] == [None if e["fault"] else e["cost"] for e in log]
    config = load_config(tmp_path / "plant.toml")
    assert (config.adapter.connect, len(config.inputs)) == (plant.address, 2)


def test_the_flags_for_dynamics_and_readback_reach_the_plant(tmp_path):
    (tmp_path / "plant.py").write_text("def cost(x): return x[0]\ndef where(): return [7]\n")
    flags = "--size 1 --dead-time 1 --backlash 1 --sample-every 2 --readback plant.py:where"
    flags += " --dropout 2 --dropout-every 4 --dropout-level -9"
    with serving(tmp_path, "plant.py:cost", *ANY_PORT, *flags.split()) as plant:
        replies = ask(plant.address, *([value] for value in range(1, 8)))
        with opened({"type": "zmq", "connect": plant.address, "readback": True}, ["x"]) as link:
            assert link.read_position(9, PATIENCE) == [7]
    assert [reply["cost"] for reply in replies] == [0, 0, 1.5, 1.5, -9, -9, 5.5]


def test_the_flags_cover_every_plant_imperfection_and_fault():
    flags = inspect.signature(command.sim).parameters
    assert all(flags[field.name].default == field.default for field in fields(Imperfections))
    text = CliRunner().invoke(app, ["sim", "--help"]).output
    assert all(f"--{fault} " in text for fault in Fault)
    assert all(name in text for name in PLANTS)
    assert command.MAX_SIZE == MAX_INPUTS


def test_the_manual_has_every_flag_and_plant():
    manual = (ROOT / "docs/sim.md").read_text(encoding="utf-8")
    options = get_command(app).commands["sim"].params
    flags = {o.opts[0] for o in options if o.opts[0].startswith("--") and not o.hidden}
    assert set(re.findall(r"`(--[\w-]+)", manual)) - {"--keep-running"} == flags
    assert all(f"| `{name}` |" in manual for name in PLANTS)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("logstic", "Did you mean 'logistic'"),
        ("plant.py", "plant.py:cost"),
        ("absent.py:cost", "no file"),
        ("plant.py:cots", "Did you mean 'cost'"),
        ("plant.py:cost --write-config p.toml", "--size"),
        ("bowl --write-config plant.py", "other settings"),
        ("bowl --log absent/log", "absent"),
        ("bowl --pty", "either"),
        ("solar --size 3", "one input"),
        ("bowl --size 100000", "2000"),
        ("bowl --baseline-drift nan", "finite"),
        ("bowl --noise -1", "--noise"),
        ("bowl --lose 0.6 --late 0.6", "add up to 1.2"),
        ("bowl --bind nonsense", "no ZeroMQ address"),
    ],
)
def test_bad_usage_is_explained(tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "plant.py").write_text("def cost(x):\n    return 0\n")
    result = CliRunner().invoke(app, ["sim", *ANY_PORT, *arguments.split()])
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr


def test_a_busy_address_is_explained():
    with closing(ZmqPlantEnd(ANY_PORT[1])) as other:
        result = CliRunner().invoke(app, ["sim", "bowl", "--bind", other.address])
    assert result.exit_code == 2
    assert "already in use" in result.stderr


@pytest.mark.parametrize("name", PLANTS)
def test_a_ready_config_fits_its_plant(tmp_path, name):
    plant = PLANTS[name]()
    document = tomllib.loads(ready_config(plant, "a\nb", ZMQ))
    recipe = Recipe(parse_config(document, tmp_path / "plant.toml"), [None] * plant.size)
    assert recipe.start.tolist() == plant.start.tolist()
    assert (set(recipe.limits.lower), set(recipe.limits.upper)) == ({plant.low}, {plant.high})
    assert recipe.arguments["maximize"] == plant.maximize
    assert recipe.arguments["method"] == ("l-reszo" if name in PAPER_CASES else "auto")


def test_the_papers_parameters_are_for_the_papers_size_alone():
    assert tomllib.loads(ready_config(Logistic(5), "", ZMQ))["method"]["name"] == "auto"


@pytest.mark.parametrize("name", PAPER_CASES)
def test_each_example_is_the_ready_config_of_its_case(name):
    example = (ROOT / "deploy" / "examples" / f"{name}.toml").read_text()
    assert example == ready_config(PAPER_CASES[name](), f"reszo sim {name}", ZMQ)


def test_a_config_is_rewritten_for_a_new_address_until_it_is_edited(tmp_path):
    path = tmp_path / "plant.toml"
    moved = ready_config(Bowl(), "", {"type": "zmq", "connect": "tcp://127.0.0.1:6000"})
    save(path, ready_config(Bowl(), "", ZMQ))
    save(path, moved)
    assert path.read_text() == moved
    path.write_text(moved + "# mine\n")
    with pytest.raises(FileExistsError):
        save(path, moved)
    assert path.read_text().endswith("# mine\n")
