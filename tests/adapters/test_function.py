import pickle
import sys
from fractions import Fraction

import numpy as np
import pytest

import adapters
import sim
from adapters import PlantFinished, Reading, ReadingError, SetupError, Unavailable
from adapters.function import as_reading, evaluate, load_function
from tests.adapters.rigs import build


@pytest.fixture
def load(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", sys.path.copy())
    monkeypatch.setattr(sys, "meta_path", sys.meta_path.copy())

    def load(source, spec="plant.py:cost", **others):
        files = {spec.partition(":")[0]: source}
        files |= {name.replace("__", "/") + ".py": text for name, text in others.items()}
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(exist_ok=True)
            (tmp_path / name).write_text(text)
        return load_function(spec, tmp_path)

    return load


def test_the_function_gets_a_float_array_of_its_own(load):
    function = load("def cost(x):\n    x *= 1.5\n    return x @ x")
    setpoint = np.array([2, 0])
    assert evaluate(function, setpoint) == Reading(9.0)
    assert setpoint.tolist() == [2, 0]


def test_neighbours_may_share_our_package_names(load, tmp_path):
    source = """
import adapters.meter
from helper import offset
def cost(x):
    from sim import gain
    return gain * adapters.meter.read() + offset
"""
    function = load(
        source,
        sim="gain = 2",
        helper="import sim as s\noffset = 100 * s.gain",
        adapters__meter="from . import scale\ndef read(): return scale.value",
        adapters__scale="value = 7",
    )
    assert evaluate(function, [0.0]).cost == 214
    assert (sys.modules["sim"], sys.modules["adapters"]) == (sim, adapters)
    assert not {"plant", "helper"} & set(sys.modules)
    assert not list(tmp_path.rglob("__pycache__"))


@pytest.mark.parametrize("name", ["sim", "json", "my-plant.v2"])
def test_the_file_may_have_any_name(load, name):
    function = load("import json\ndef cost(x): return json.loads('3')", f"{name}.py:cost")
    assert evaluate(function, [0.0]).cost == 3


def test_a_data_folder_hides_no_library(load):
    function = load("import numpy\ncost = numpy.sum", numpy__notes="")
    assert evaluate(function, [1.0, 2.0]).cost == 3


def test_dataclasses_and_pickles_work_in_the_file(load):
    source = """
from __future__ import annotations
import dataclasses, pickle
@dataclasses.dataclass
class Model:
    gain: float
def cost(x): return pickle.loads(pickle.dumps(Model(4.0))).gain
if __name__ == "__main__":
    raise SystemExit
"""
    assert evaluate(load(source, stored_model="class Model: gain = 5"), [0.0]).cost == 4
    assert pickle.loads(b"cstored_model\nModel\n.").gain == 5


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("\ndef cost(x:\n", r"plant\.py, line 2: SyntaxError"),
        ("\n\nimport no_such_module", r"plant\.py, line 3: ModuleNotFoundError"),
        ("import json\njson.loads('{')", r"plant\.py, line 2: JSONDecodeError"),
        ("import sys\nsys.exit(3)", r"line 2: SystemExit"),
        ("def costs(x): ...", "Did you mean 'costs'"),
        ("cost = 3", r"Add `def cost\(x\):`"),
        ("def cost(a, b): ...", "one argument"),
        ("async def cost(x): ...", "plain function"),
        ("\0", "cannot load"),
    ],
)
def test_a_bad_file_is_explained(load, source, message):
    with pytest.raises(SetupError, match=message):
        load(source)


@pytest.mark.parametrize(
    "spec", ["plant.py", ":cost", "gone.py:cost", "a\0:cost", "x" * 999 + ":f"]
)
def test_a_bad_spec_is_refused_when_the_adapter_is_built(tmp_path, spec):
    with pytest.raises(SetupError, match="file"):
        build({"type": "python", "function": spec}, folder=tmp_path)


def test_building_runs_none_of_the_file(tmp_path):
    (tmp_path / "plant.py").write_text("1 / 0")
    adapter = build({"type": "python", "function": "plant.py:cost"}, folder=tmp_path)
    with pytest.raises(SetupError, match="ZeroDivisionError"):
        adapter.open()


def test_an_exception_is_an_unusable_reading_with_its_line(load):
    function = load("def cost(x):\n    raise OSError('meter\\x1b[2J off')")
    with pytest.raises(ReadingError, match=r"plant\.py, line 2: OSError: meter \[2J off"):
        evaluate(function, [0.0])


def test_the_function_may_end_the_run(load):
    with pytest.raises(PlantFinished):
        evaluate(load("import adapters\ndef cost(x): raise adapters.PlantFinished"), [0.0])


@pytest.mark.parametrize("two", [2, np.float32(2), np.int64(2), np.array([2.0]), Fraction(2)])
def test_any_one_number_is_a_cost(two):
    reading = as_reading({"cost": two, "outputs": {"t": two, "mode": "on"}, "applied": two}, 1)
    assert reading == Reading(2.0, {"t": 2.0}, [2.0])
    assert type(as_reading(two).cost) is float


@pytest.mark.parametrize(
    "result",
    [None, "1", True, np.True_, 1j, np.ones(2), [1.0], np.inf, 10**5000, {}, np.array(["1"])],
    ids=lambda result: type(result).__name__,
)
def test_anything_else_is_no_cost(result):
    with pytest.raises(ReadingError, match="cost"):
        as_reading(result)


def test_outputs_outlive_an_unusable_cost():
    with pytest.raises(ReadingError, match="sensor") as caught:
        as_reading({"error": "sensor", "outputs": {"t": 99}})
    assert caught.value.outputs == {"t": 99.0}


@pytest.mark.parametrize(
    ("source", "may_pass"),
    [
        ("raise ConnectionRefusedError", True),
        ("import adapters; raise adapters.Unavailable('warming up')", True),
        ("import errno; raise OSError(errno.EBUSY, 'busy')", True),
        ("raise FileNotFoundError(2, 'No such file or directory', '/dev/ttyUSB0')", True),
        ("raise FileNotFoundError(2, 'No such file or directory', 'gains.csv')", False),
        ("import no_such_driver", False),
    ],
)
def test_a_device_that_is_not_up_is_told_from_a_mistake(load, source, may_pass):
    with pytest.raises(SetupError, match=r"cannot load plant\.py") as caught:
        load(source)
    assert isinstance(caught.value, Unavailable) == may_pass
