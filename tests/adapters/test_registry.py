import subprocess
import sys

import pytest
from pydantic import ValidationError

from adapters import SetupError
from adapters.registry import adapter_class, adapter_types
from reszo_online.config import ConfigError
from tests.adapters.links.served import opened as linked
from tests.adapters.plug_in import installed
from tests.adapters.rigs import build


@pytest.mark.parametrize(
    ("table", "name"),
    [
        ({"type": "zmq"}, "ClientAdapter"),
        ({"TYPE": "ZMQ", "Bind": 5555}, "CosimulationAdapter"),
        ({"type": "serial"}, "FramedAdapter"),
        ({"type": "Serial", "protocol": "TEXT"}, "TextAdapter"),
        ({"type": "python"}, "FunctionAdapter"),
    ],
)
def test_the_table_picks_the_class(table, name):
    assert adapter_class(table).__name__ == name


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({}, "'type' is missing.*zmq"),
        ({"type": "seriel"}, "Did you mean 'serial'"),
        ({"type": "ZeroMQ"}, "Did you mean 'zmq'"),
        ({"type": [3]}, "Choose from: command, fmu, python"),
        ({"type": "serial", "protocol": "txt"}, "Did you mean 'text'"),
        ({"type": "zmq", "bind": 1, "connect": 2}, "both 'connect' and 'bind'"),
        ({"type": "zmq", "connect": 2, "format": "rosco"}, "its address as 'bind'"),
        ({"type": "serial", "send": "V {a}"}, 'Add protocol = "text"'),
    ],
)
def test_a_bad_table_gets_the_fix(table, message):
    with pytest.raises(SetupError, match=message):
        adapter_class(table)


def test_a_plug_in_is_listed_suggested_and_validated(tmp_path):
    with installed(tmp_path):
        assert "knob" in adapter_types()
        assert build({"type": "KNOB", "gain": 2}).config.gain == 2.0
        with pytest.raises(ValidationError, match="gain"):
            build({"type": "knob", "gain": "loud"})
        with pytest.raises(SetupError, match="Did you mean 'knob'"):
            adapter_class({"type": "nob"})


@pytest.mark.parametrize(
    ("target", "message"),
    [("gone:Knob", "failed to load.*gone"), ("reszo_knob:KnobConfig", "must be a subclass")],
)
def test_a_broken_plug_in_is_named(tmp_path, target, message):
    with installed(tmp_path, f"knob = {target}"), pytest.raises(SetupError, match=message):
        adapter_class({"type": "knob"})


def test_plug_ins_displace_neither_a_built_in_nor_each_other(tmp_path):
    entries = "knob = other:Knob\nzmq = other:Knob"
    with installed(tmp_path), installed(tmp_path, entries, "other"):
        assert adapter_class({"type": "zmq"}).__name__ == "ClientAdapter"
        with pytest.raises(SetupError, match="Uninstall all but one"):
            adapter_class({"type": "knob"})


def test_only_the_chosen_link_is_imported_and_a_missing_extra_is_explained():
    script = """
import sys
from adapters.registry import adapter_class
adapter_class({"type": "python"})
assert not {"zmq", "serial", "fmpy"} & set(sys.modules)
sys.modules["fmpy"] = None
adapter_class({"type": "fmu"})
"""
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "SetupError: type 'fmu' needs FMPy" in result.stderr


def test_another_package_adds_a_type_of_link(tmp_path):
    config = {
        "links": {"rig": {"type": "wire"}},
        "inputs": [{"name": "x", "start": 0, "write": {}}],
        "objective": {"read": {"factor": 3}},
    }
    with installed(tmp_path, "wire = reszo_knob:Wire", group="links"), linked(config) as adapter:
        assert adapter.exchange(1, [2], 5).cost == 6
    wrong = installed(tmp_path / "other", "wire = reszo_knob:Knob", group="links")
    with wrong, pytest.raises(ConfigError, match=r"subclass of adapters\.links\.Link"):
        linked(config).__enter__()
