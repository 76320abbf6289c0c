import math
import tempfile
import zipfile
from pathlib import Path

import pytest

from adapters import PlantFinished, SetupError
from tests.adapters.fmu_model import build_fmu, description
from tests.adapters.rigs import PATIENCE, build, opened


@pytest.fixture(scope="module", params=[2, 3], ids=["FMI 2", "FMI 3"])
def table(request, tmp_path_factory):
    path = build_fmu(tmp_path_factory.mktemp("fmu"), request.param)
    return {"type": "fmu", "path": str(path), "cost": "reactor.T", "inputs": {"a": "heater.power"}}


def test_the_model_follows_its_step_response(table):
    table = table | {"parameters": {"reactor.tau": 2}, "outputs": {"t": "time"}}
    with opened(table, ["a"], outputs=["t"], start=[0.0]) as model:
        assert model.exchange(1, [3.0], PATIENCE).cost == pytest.approx(50 - 30 * math.exp(-0.25))
        model.apply(2, [3.0], PATIENCE)
        model.wait(3.9, PATIENCE)
        assert model.now() == 4.0
        reading = model.exchange(3, [3.0], PATIENCE)
        assert reading.cost == pytest.approx(50 - 30 * math.exp(-4.5 / 2))
        assert reading.outputs == {"t": 4.5}


def test_an_idle_controller_freezes_the_model_and_a_long_wait_can_be_cut(table):
    with opened(table, ["a"]) as model:
        model.wait(math.inf, 0.01)
        assert model.now() == 0
        model.wait(1e12, 0.01)
        assert 0 < model.now() < 1e12


def test_an_integer_input_has_a_resolution(table):
    assert build(table, ["a", "stirrers"]).resolution() == [None, 1.0]


@pytest.mark.parametrize("keys", [{"stop_time": 1.0}, {"parameters": {"end": 1.0}}])
def test_the_config_or_the_model_may_end_the_run(table, keys):
    with opened(table | keys, ["a"]) as model:
        for call in (lambda: model.wait(9, PATIENCE), lambda: model.exchange(1, [0], PATIENCE)):
            with pytest.raises(PlantFinished, match="at 1 s"):
                call()


def test_a_failed_model_is_quoted_and_never_stepped_again(table):
    with opened(table, ["a"]) as model:
        for seq, power in enumerate([101.0, 1.0]):
            with pytest.raises(SetupError, match="vessel has burst"):
                model.exchange(seq, [power], PATIENCE)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"cost": "reactor.yeild"}, "cost: .*Did you mean 'reactor.yield'"),
        ({"inputs": {"a": "reactor.tau"}}, "not a numeric input or tunable parameter"),
        ({"parameters": {"tau": 1}}, "heater.power, reactor.tau"),
        ({"parameters": {"stirrers": 2.5}}, "cannot be 2.5"),
        ({"path": "gone.fmu"}, "no file"),
        ({"path": __file__}, "not a readable FMU"),
    ],
)
def test_a_config_that_does_not_fit_the_model(table, keys, message):
    with pytest.raises(SetupError, match=message):
        build(table | keys, ["a"])


@pytest.mark.parametrize(
    ("interface", "message"),
    [("ModelExchange", "Export it for co-simulation"), ("CoSimulation", "cannot start")],
)
def test_a_model_that_cannot_run_leaves_nothing_behind(
    table, tmp_path, monkeypatch, interface, message
):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    path, here = tmp_path / "bad.fmu", Path.cwd()
    with zipfile.ZipFile(table["path"]) as good, zipfile.ZipFile(path, "w") as bad:
        xml, binary = good.namelist()
        bad.writestr(xml, description(3 if "-" in binary else 2, interface))
        bad.writestr(binary, "for another processor")
    with pytest.raises(SetupError, match=message):
        build(table | {"path": str(path)}, ["a"]).open()
    assert (Path.cwd(), list(tmp_path.iterdir())) == (here, [path])
