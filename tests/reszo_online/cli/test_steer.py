"""`reszo set`, `freeze`, `release`, `revert`, `reload` and `verify`, as an operator types them."""

import subprocess
import sys

from tests.reszo_online.processes import (
    export,
    finish,
    reszo,
    running,
    status_when,
    until,
    write_config,
)
from tests.reszo_online.rig import START, inputs

FAST = {"period": 0.001, "timeout": 20}


def refused(*arguments):
    result = reszo(*arguments)
    assert result.exit_code in (1, 2)
    return result.stderr


def test_live_changes(tmp_path, plant):
    config = write_config(tmp_path, plant.adapter, loop=FAST)
    with running(config) as process:
        status_when(config, lambda status: status.cycles > 100)
        assert reszo("set", config, "a", "-0.5").stdout.startswith("The input a is frozen at -0.5,")
        until(lambda: plant.setpoints[-1][0] == -0.5)
        assert "frozen" in reszo("status", config).stdout
        assert "no input named 'c'" in refused("freeze", config, "c")
        assert refused("freeze", config, "A").endswith("Did you mean 'a'?\n")
        assert "outside the min and max" in refused("set", config, "a", "4")
        assert "finite" in refused("set", config, "a", "inf")
        assert "a is released" in reszo("release", config, "a").stdout

        write_config(tmp_path, plant.adapter, loop=FAST, inputs=inputs(max=2.5))
        assert "[[inputs]] 'b' max: 3.0 -> 2.5" in reszo("reload", config).stdout
        config.write_text(config.read_text() + "half typed")
        assert "Nothing was changed" in refused("reload", config)
        write_config(tmp_path, plant.adapter, loop=FAST, inputs=inputs(max=2.5))

        assert reszo("revert", config).stdout.startswith("paused: reverted to where the run began")
        until(lambda: plant.setpoints[-1] == START)
        assert "--to" in refused("revert", config, "--to", "noon-ish")
        assert "best" in reszo("revert", config, "--to", "best").stdout
        assert reszo("stop", config).exit_code == finish(process).returncode == 0
    plant.assert_limits_held()
    commands = {row["text"] for row in export(config, "--events") if row["kind"] == "command"}
    assert commands == {"set", "freeze", "release", "reload", "revert", "stop"}


def test_verify_with_and_without_a_running_controller(tmp_path, plant):
    config = write_config(tmp_path, plant.adapter, loop={"cycles": 150, "timeout": 20})
    assert "not verified" in reszo("run", config).stdout
    assert "That is a gain of 3.25" in reszo("verify", config).stdout
    assert "verified at cycle 150" in reszo("status", tmp_path / "plant.db").stdout
    with running(write_config(tmp_path, plant.adapter, loop=FAST)):
        status_when(config, lambda status: status.live and status.cycles > 160)
        assert "That is a gain of 3.25" in reszo("verify", config).stdout
        assert status_when(config, lambda status: status.state == "running")
    plant.assert_limits_held()


def test_verify_says_what_holds_it_up(tmp_path):
    (tmp_path / "beam.py").write_text(
        "from pathlib import Path\n"
        "def cost(x):\n"
        "    lit = not Path(__file__).with_name('dark').exists()\n"
        "    return {'cost': x[0] ** 2, 'outputs': {'beam': float(lit), 'b_now': x[1]}}\n"
    )
    outputs = [{"name": "beam", "require": [0.5, 2]}, {"name": "b_now", "target": 0}]
    adapter = {"type": "python", "function": "beam.py:cost"}
    config = write_config(tmp_path, adapter, loop={"period": 0.02}, outputs=outputs, method={})
    assert "including the targets' terms" in reszo("check", config, "--probe").stdout
    assert "nothing was sent to the plant" in refused("safe", config)
    with running(config):
        status_when(config, lambda status: status.cost is not None)
        assert "now, including the targets' terms" in reszo("status", config).stdout
        command = [sys.executable, "-m", "reszo_online", "verify", config]
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as verify:
            status_when(config, lambda status: status.state == "verifying")
            (tmp_path / "dark").touch()
            said = verify.stderr.readline()
            reszo("stop", config)
            verify.communicate()
    assert "held up: it is waiting, because beam must be at least 0.5" in said
