"""`reszo run` as a process: signals, kills, absent plants, a full disk and its output."""

import json
import os
import random
import signal
import sys
import time
from itertools import pairwise

import pytest
import zmq

from reszo_online import Seeker
from reszo_online.controller.loop import TICK
from reszo_online.controller.signals import ECHO
from reszo_online.journal import JournalReader
from tests.reszo_online.processes import (
    GENTLE,
    Plant,
    export,
    finish,
    leave_command,
    reszo,
    running,
    status_when,
    until,
    write_config,
)
from tests.reszo_online.rig import MAX_STEP, OPTIMUM, SAFE, START, bowl, inputs
from tests.sim.serving import ANY_PORT, requests, serving
from tests.support import free_port

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and limits")


@pytest.mark.parametrize("name", ["SIGTERM", "SIGINT"])
def test_a_signal_leaves_the_plant_at_the_estimate_with_a_summary(tmp_path, plant, name):
    config = write_config(tmp_path, plant.adapter, loop=GENTLE, inputs=inputs(unit="Ω"))
    with running(config, env=os.environ | {"PYTHONIOENCODING": "cp1252"}) as process:
        until(lambda: len(plant.requests) > 20)
        process.send_signal(getattr(signal, name))
        done = finish(process)
    status = status_when(config, bool)
    assert (done.returncode, status.state) == (0, "stopped")
    assert plant.setpoints[-1] == list(status.estimate) != plant.setpoints[-2]
    assert f"{status.start_cost:.6g} at the start, {status.cost:.6g} now" in done.stdout
    assert f"cycles    {status.cycles}" in done.stdout
    assert f"a = {status.estimate[0]:.6g}" in done.stdout
    assert "\x1b" not in done.stderr + done.stdout


def test_a_second_ctrl_c_leaves_out_the_last_ramp(tmp_path, plant):
    config = write_config(tmp_path, plant.adapter, loop={"period": 600, "on_exit": "safe"})
    with running(config) as process:
        until(lambda: plant.requests)
        process.send_signal(signal.SIGINT)
        until(lambda: len(plant.requests) == 2)  # the ramp's first step
        time.sleep(ECHO)
        process.send_signal(signal.SIGINT)
        assert "its last ramp did not finish" in finish(process).stdout
    assert plant.setpoints[-1] != SAFE


def test_kills_at_random_instants_change_no_setpoint(tmp_path, plant):
    config = write_config(tmp_path, plant.adapter, method={"seed": 4}, loop={"timeout": 20})
    rng = random.Random(0)
    for _ in range(3):
        with running(config):
            seen = len(plant.requests)
            until(lambda: len(plant.requests) > seen)  # noqa: B023
            time.sleep(rng.uniform(0, 0.1))
    rows = export(config)
    assert {request["seq"] for request in plant.requests} <= {int(row["seq"]) for row in rows}
    cycles = int(rows[-1]["cycle"]) + 50
    write_config(
        tmp_path, plant.adapter, method={"seed": 4}, loop={"timeout": 20, "cycles": cycles}
    )
    assert reszo("run", config).exit_code == 0
    used = [row for row in export(config) if row["status"] == "ok"]
    assert len(used) == cycles
    seeker = Seeker(START, [(-3, 3)] * 2, max_step=MAX_STEP, seed=4)
    for row in used:
        assert seeker.ask().tolist() == [float(row["a"]), float(row["b"])]
        seeker.tell(float(row["cost"]))
    plant.assert_limits_held()


def test_a_plant_may_start_late_die_and_come_back(tmp_path):
    plant = Plant(f"tcp://127.0.0.1:{free_port()}")
    config = write_config(tmp_path, plant.adapter, loop={"timeout": 0.2, "period": 0.005})
    with running(config) as process:
        for cycles in (30, 150):
            assert "plant" in status_when(config, lambda s: s.link_problem).link_problem
            with plant:
                status_when(config, lambda s: s.cycles > cycles and not s.link_problem)  # noqa: B023
        process.terminate()
        done = finish(process)
    assert done.returncode == 0
    assert done.stderr.count("retrying") <= 3
    assert status_when(config, bool).estimate == pytest.approx(OPTIMUM, abs=0.05)
    plant.assert_limits_held()


@pytest.mark.parametrize("how", ["signal", "command"])
def test_shutdown_does_not_wait_out_an_absent_plants_timeout(tmp_path, how):
    absent = {"type": "zmq", "connect": f"tcp://127.0.0.1:{free_port()}"}
    config = write_config(tmp_path, absent, loop={"timeout": 3600})
    with running(config) as process:
        status_when(config, lambda status: status.live)
        until(lambda: export(config))
        if how == "signal":
            process.terminate()
        else:
            assert reszo("stop", config).exit_code == 0
        done = finish(process)
    assert done.returncode == 0
    assert "does not answer" in done.stderr


def test_a_log_that_nobody_reads_does_not_hold_the_plant_up(tmp_path, plant):
    config = write_config(tmp_path, plant.adapter, loop={"cycles": 20})
    unread, full = os.pipe()
    os.set_blocking(full, False)
    with pytest.raises(BlockingIOError):
        while True:
            os.write(full, b"x" * 4096)
    os.set_blocking(full, True)
    with running(config, stderr=full):
        assert status_when(config, lambda status: not status.live).state == "finished"
    os.close(unread)
    os.close(full)


FAULTS = "ignore lose late duplicate reorder malformed oversize nan-cost null-cost string-cost"
FAULTS += " missing-cost error"


@pytest.mark.parametrize("link", ["zmq", "serial"])
def test_it_converges_through_every_link_fault(tmp_path, link):
    (tmp_path / "bowl.py").write_text("def cost(x):\n return (x[0] - 2)**2 + (x[1] - 0.5)**2")
    flags = [word for fault in FAULTS.split() for word in (f"--{fault}", 0.015)]
    flags += ["--late-by", 0.15, "--log", "log.jsonl", "--seed", 2]
    where = ANY_PORT if link == "zmq" else ["--pty"]
    with serving(tmp_path, "bowl.py:cost", *where, *flags) as plant:
        adapter = {"type": link, "connect" if link == "zmq" else "port": plant.address}
        config = write_config(tmp_path, adapter, loop={"timeout": 0.1, "cycles": 250})
        result = reszo("run", config)
    assert result.exit_code == 0, result.output
    log = requests(tmp_path / "log.jsonl")
    assert {entry["fault"] for entry in log} == {None, *FAULTS.split()}
    with JournalReader(tmp_path / "plant.db") as reader:
        used = [row for row in reader.rows() if row.status == "ok"]
        assert reader.status().estimate == pytest.approx(OPTIMUM, abs=0.02)
    assert [row.cost for row in used] == pytest.approx([bowl(r.setpoint) for r in used], rel=1e-9)
    assert len(used) == 250
    applied = [START] + [entry["setpoint"] for entry in log if entry["fault"] != "ignore"]
    for before, after in pairwise(applied):
        assert max(abs(a - b) for a, b in zip(before, after, strict=True)) <= MAX_STEP
    assert len(result.stderr.splitlines()) < 25


def test_a_full_disk_ramps_to_safe_and_the_next_run_knows_where_the_plant_is(tmp_path, plant):
    import resource

    def fill():  # no file may grow past this
        resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, 200_000))

    config = write_config(tmp_path, plant.adapter, loop={"timeout": 20, "cycles": 400})
    with running(config, preexec_fn=fill) as process:
        done = finish(process)
    assert done.returncode == 1
    assert "cannot write the journal" in done.stdout
    assert plant.setpoints[-1] == SAFE
    assert "faulted: cannot write the journal" in reszo("status", config).stdout
    assert reszo("run", config).exit_code == 0
    used = [row for row in export(config) if row["status"] == "ok"]
    assert [int(row["cycle"]) for row in used] == list(range(1, 401))
    plant.assert_limits_held()


def test_a_fault_exits_1_and_json_logs_are_all_json(tmp_path, plant):
    plant.reply = lambda x: {"error": 'lamp "A"\nis out'}
    config = write_config(tmp_path, plant.adapter, loop={"max_unusable": 3, "timeout": 20})
    result = reszo("run", config, "--json-logs")
    lines = [json.loads(line) for line in result.stderr.splitlines()]
    assert result.exit_code == 1
    assert all({"time", "level", "message"} <= line.keys() for line in lines)
    assert any(line["level"] == "error" and "lamp" in line["reason"] for line in lines)
    assert json.loads(result.stdout)["state"] == "faulted"


def test_a_refusal_is_a_json_log_line_too(tmp_path):
    result = reszo("run", tmp_path / "100%s.toml", "--json-logs")
    line = json.loads(result.stderr)
    assert (result.exit_code, line["level"]) == (2, "error")
    assert "100%s.toml: no such file" in line["message"]


def test_a_terminal_shows_progress(tmp_path, plant):
    config = write_config(tmp_path, plant.adapter, loop={**GENTLE, "cycles": 10**6})
    screen, terminal = os.openpty()
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "100", "LINES": "30"}
    with running(config, stderr=terminal, env=environment) as process:
        os.close(terminal)
        shown = b""
        while shown.count(b" of 1000000") < 2 or b"at the start" not in shown:
            shown += os.read(screen, 4096)
        os.close(screen)  # a terminal that goes away must not keep it from ending well
        process.terminate()
        assert process.wait(60) == 0
    assert b"\x1b[" in shown


def simulate(address, steps, script, replies):
    """A simulator that owns the clock, and blocks for each answer."""
    with zmq.Context() as context, context.socket(zmq.REQ) as socket:
        socket.rcvtimeo, socket.linger = 60_000, 0
        socket.connect(address)
        x = START
        for step in range(steps + 1):
            extra = script(step)
            socket.send_json(
                {"time": 100.0 * step, "cost": bowl(x), "done": step == steps, **extra}
            )
            reply = socket.recv_json()
            replies.append(x := [reply["a"], reply["b"]])


@pytest.mark.parametrize(
    ("mishap", "state", "exit_status"),
    [("pause", "finished", 0), ("trip", "tripped", 1), ("fault", "faulted", 1)],
)
def test_a_simulator_is_answered_to_its_end_in_any_state(tmp_path, mishap, state, exit_status):
    address, replies = f"tcp://127.0.0.1:{free_port()}", []
    config = write_config(
        tmp_path,
        {"type": "zmq", "bind": address},
        objective={"trip": 1000},
        loop={"settle": 300, "timeout": 20, "max_unusable": 3},
    )

    def script(step):
        if step == 100 and mishap == "pause":
            leave_command(tmp_path / "plant.db", "pause")
            time.sleep(2 * TICK)  # so that the controller looks for commands after this step
        if step < 100 or mishap == "pause":
            return {}
        return {"cost": 1e6 if mishap == "trip" else None}

    with running(config) as process:
        simulate(address, 1000, script, replies)
        done = finish(process)
    status = status_when(config, bool)
    assert (done.returncode, status.state) == (exit_status, state)
    assert status.cycles == 33  # one in three steps: settling is in the simulator's time
    assert replies[500:] == [list(status.estimate) if mishap == "pause" else SAFE] * 501
