"""The commands that prepare a run, and those that reach one."""

import json
import os
import random
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from tests.reszo_online.processes import (
    GENTLE,
    export,
    finish,
    leave_command,
    reszo,
    running,
    status_when,
    until,
    write_config,
)
from tests.reszo_online.rig import SAFE, START, bowl, inputs
from tests.support import ROOT, free_port


def state(config):
    return json.loads(reszo("status", config, "--json").stdout)["state"]


def test_an_operators_day(tmp_path, plant):
    config = write_config(tmp_path, plant.adapter, loop=GENTLE, objective={"trip": 100})
    with running(config) as process:
        status_when(config, lambda status: status.cycles > 10)
        assert state(config) == "running"
        assert len(export(config)) > 10

        second = reszo("run", config)
        assert (second.exit_code, "already running" in second.stderr) == (2, True)
        assert reszo("check", config).exit_code == 0
        assert reszo("check", config, "--probe").exit_code == 2

        assert reszo("pause", config).stdout.startswith("paused")
        held = list(status_when(config, lambda status: not status.ramping).estimate)
        until(lambda: plant.setpoints[-3:] == [held] * 3)

        text = config.read_text()
        config.write_text(text + "half typed")  # must not block the next command
        assert reszo("safe", config).exit_code == 0
        config.write_text(text)
        until(lambda: plant.setpoints[-1] == SAFE)
        refused = reszo("pause", config)
        assert (refused.exit_code, "reszo resume" in refused.stderr) == (1, True)

        assert reszo("resume", config).exit_code == 0
        status_when(config, lambda status: status.state == "running")
        plant.reply = lambda x: {"cost": 101}
        status_when(config, lambda status: status.state == "tripped")
        assert "tripped: the cost read 101" in reszo("status", config).stdout
        assert "It stays tripped until" in reszo("check", config).stdout
        plant.reply = lambda x: {"cost": bowl(x)}
        assert reszo("resume", config).exit_code == 0

        assert reszo("stop", config).stdout.startswith("stopped")
        assert finish(process).returncode == 0
    plant.assert_limits_held()
    commands = [row["text"] for row in export(config, "--events") if row["kind"] == "command"]
    assert commands == ["pause", "safe", "pause", "resume", "resume", "stop"]


def test_status_tells_of_a_killed_controller(tmp_path, plant):
    config = write_config(tmp_path, plant.adapter, loop=GENTLE)
    with running(config):
        status_when(config, lambda status: status.cycles > 3)
    shown = reszo("status", config).stdout
    assert "ended without warning while running" in shown
    assert "No controller is running" in shown


@pytest.mark.parametrize("command", ["pause", "resume", "safe", "stop", "status", "export"])
def test_with_no_run_a_command_says_so_and_makes_no_file(tmp_path, command):
    config = write_config(tmp_path, {"type": "zmq"})
    result = reszo(command, config)
    assert result.exit_code == (2 if command in ("status", "export") else 1)
    assert "`reszo run" in result.stderr
    assert list(tmp_path.iterdir()) == [config]


AS_A_READER = """
import os, sys
from reszo_online.cli import app
from reszo_online.journal import commands
from reszo_online.controller import display
import reszo_online.config, encodings.utf_8_sig, typer.core
if os.geteuid() == 0:
    os.setuid(65534)
print([app([name, sys.argv[1]], standalone_mode=False) for name in ("status", "pause", "stop")])
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX permissions")
def test_only_those_who_may_write_the_journal_can_command(plant):
    folder = Path(tempfile.mkdtemp())  # pytest's own folders are closed to other users
    folder.chmod(0o755)
    config = write_config(folder, plant.adapter, loop=GENTLE)
    try:
        with running(config, umask=0o022):
            status_when(config, lambda status: status.cycles > 3)
            if os.geteuid():
                (folder / "plant.db").chmod(0o444)
            command = [sys.executable, "-P", "-c", AS_A_READER, config]
            done = subprocess.run(command, capture_output=True, text=True)
            assert done.stdout.endswith("[None, 2, 2]\n"), done.stderr
            assert "running" in done.stdout
            assert "you may write" in done.stderr
            assert state(config) == "running"
    finally:
        shutil.rmtree(folder)


def test_init_writes_a_config_that_runs_and_overwrites_nothing(tmp_path):
    config = tmp_path / "my rig" / "pänel.toml"
    assert reszo("init", config).exit_code == 0
    assert "is valid" in reszo("check", config).stdout
    assert reszo("run", config).exit_code == 0
    assert status_when(config, bool).estimate == pytest.approx([42, 35], abs=2)
    assert "at cycle 500" in reszo("check", config).stdout
    config.write_text("mine")
    assert (reszo("init", config).exit_code, config.read_text()) == (2, "mine")


def test_check_and_a_bad_config_send_nothing_and_write_nothing(tmp_path, plant):
    config = write_config(tmp_path, plant.adapter)
    assert reszo("check", config).exit_code == 0
    write_config(tmp_path, plant.adapter, method={"name": "l-reszo", "stepsize": 1})
    for command in ("check", "run"):
        result = reszo(command, config)
        assert result.exit_code == 2
        assert "plant.toml: [method] stepsize" in result.stderr
        assert "Did you mean 'step_size'?" in result.stderr
    assert (plant.requests, list(tmp_path.iterdir())) == ([], [config])


def test_the_probe_reports_round_trip_and_noise_at_the_start(tmp_path, plant):
    rng = random.Random(1)
    plant.reply = lambda x: {"cost": rng.gauss(5, 0.1)}
    result = reszo("check", write_config(tmp_path, plant.adapter, loop=GENTLE), "--probe")
    lines = dict(line.split("  ", 1) for line in result.stdout.splitlines()[1:])
    assert 0.05 < float(lines["noise"].split()[0]) < 0.2
    assert "ms median" in lines["round trip"]
    assert plant.setpoints == [START] * 11
    assert not (tmp_path / "plant.db").exists()


def test_the_probe_does_not_move_a_plant_that_a_run_has_left_elsewhere(tmp_path, plant):
    config = write_config(tmp_path, plant.adapter, loop={"cycles": 60, "timeout": 20})
    reszo("run", config)
    assert "where the last run left" in reszo("check", config, "--probe").stdout
    assert plant.setpoints[-11:] == [plant.setpoints[60]] * 11


def test_a_probe_of_an_absent_plant_fails(tmp_path):
    absent = {"type": "zmq", "connect": f"tcp://127.0.0.1:{free_port()}"}
    result = reszo("check", write_config(tmp_path, absent, loop={"timeout": 0.02}), "--probe")
    assert (result.exit_code, "no plant at" in result.stderr) == (1, True)
    assert "timeout" not in result.stderr


def test_a_failed_probe_gives_its_first_problem_too(tmp_path, plant):
    plant.reply = lambda x: {"error": "overload" if len(plant.requests) == 1 else "switched off"}
    result = reszo("check", write_config(tmp_path, plant.adapter, loop=GENTLE), "--probe")
    first, last = result.stderr.splitlines()
    assert (first.endswith("overload"), last.endswith("switched off")) == (True, True)


@pytest.mark.parametrize(
    ("limit", "message"),
    [({}, "reports no output named 'heat'"), ({"max": 9}, "the reading's outputs are ['Heat']")],
)
def test_the_probe_tells_of_a_misnamed_output(tmp_path, plant, limit, message):
    plant.reply = lambda x: {"cost": 1, "outputs": {"Heat": 5}}
    tables = {"outputs": [{"name": "heat", **limit}], "method": {}, "loop": GENTLE}
    config = write_config(tmp_path, plant.adapter, **tables)
    assert message in reszo("check", config, "--probe").stderr


@pytest.mark.parametrize(
    ("changes", "warning"),
    [
        ({"safe": None}, "a trip holds the plant at the setpoint that tripped it"),
        ({"min": None, "max": None}, "nothing bounds the input 'a' or 1 more"),
    ],
)
def test_check_and_run_warn_of_a_hazard(tmp_path, plant, changes, warning):
    tables = {"objective": {"trip": 99}, "loop": {"cycles": 1, "timeout": 20}}
    assert not reszo("check", write_config(tmp_path, plant.adapter, **tables)).stderr
    config = write_config(tmp_path, plant.adapter, inputs=inputs(**changes), **tables)
    for command in ("check", "run"):
        result = reszo(command, config)
        assert (result.exit_code, warning in result.stderr) == (0, True)


def test_safe_says_when_it_cannot_move_the_plant(tmp_path):
    absent = {"type": "zmq", "connect": f"tcp://127.0.0.1:{free_port()}"}
    config = write_config(tmp_path, absent, inputs=inputs(safe=None), loop={"timeout": 0.02})
    with running(config):
        status_when(config, lambda status: status.link_problem)
        warnings = reszo("safe", config).stderr
    assert "no input has a safe value" in warnings
    assert "the plant does not answer: no plant at" in warnings


def test_init_adds_the_ending_to_a_bare_name(tmp_path):
    assert reszo("init", tmp_path / "laser").exit_code == 0
    assert reszo("check", tmp_path / "laser.toml").exit_code == 0


def test_the_help_cuts_no_command_short():
    assert "..." not in reszo("--help").stdout.partition("Commands:")[2]


def test_a_stop_that_a_dead_controller_never_took_up_does_not_end_the_next(tmp_path, plant):
    config = write_config(tmp_path, plant.adapter, loop={"cycles": 5, "timeout": 20})
    reszo("run", config)
    leave_command(tmp_path / "plant.db", "stop")
    write_config(tmp_path, plant.adapter, loop={"cycles": 10, "timeout": 20})
    assert "10 of 10" in reszo("run", config).stdout


def test_exported_text_is_no_formula(tmp_path, plant):
    tables = [
        table | {"name": name} for table, name in zip(inputs(), ["=1+1", 'a,"b;@c'], strict=True)
    ]
    plant.reply = lambda x: {"error": "x;=cmd()"} if len(plant.requests) == 2 else {"cost": -1.5}
    config = write_config(tmp_path, plant.adapter, inputs=tables, loop={"cycles": 3, "timeout": 20})
    reszo("run", config)
    rows = export(config)
    assert list(rows[0])[:6] == ["seq", "time", "status", "cost", "'=1+1", "a,\"b;'@c"]
    assert [row["status"] for row in rows[:4]] == ["ok", "unusable", "ok", "ok"]
    assert rows[1]["note"].endswith("x;'=cmd()")
    assert (rows[0]["cost"], float(rows[0]["'=1+1"])) == ("-1.5", plant.setpoints[0][0])


def test_every_key_of_the_status_is_documented(tmp_path, plant):
    config = write_config(tmp_path, plant.adapter, loop={"cycles": 1, "timeout": 20})
    reszo("run", config)
    page = (ROOT / "docs" / "status.md").read_text(encoding="utf-8")
    keys = json.loads(reszo("status", config, "--json").stdout)
    assert [key for key in keys if f"`{key}`" not in page] == []
