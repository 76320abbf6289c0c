"""`safe` and a stop get through, whatever the plant or the journal does."""

import os
import signal
import socket
import sqlite3
import time
from contextlib import closing

import pytest

from tests.reszo_online.processes import (
    GENTLE,
    finish,
    reszo,
    running,
    status_when,
    until,
    write_config,
)
from tests.reszo_online.rig import SAFE, Rig, bowl, inputs

posix = pytest.mark.skipif(os.name != "posix", reason="it needs POSIX signals")

HANGS_ONCE = """
import pathlib, time
calls = 0
def cost(x):
    global calls
    calls += 1
    pathlib.Path(__file__).with_name("at").write_text(str(list(map(float, x))))
    if calls == 10:
        pathlib.Path(__file__).with_name("hung").touch()
        time.sleep(1e6)
    return 1.0
"""


@posix
def test_safe_interrupts_a_hung_python_plant(tmp_path):
    (tmp_path / "plant.py").write_text(HANGS_ONCE)
    adapter = {"type": "python", "function": "plant.py:cost"}
    with running(config := write_config(tmp_path, adapter, loop={"timeout": 1e5})):
        until((tmp_path / "hung").exists)
        assert reszo("safe", config).exit_code == 0
        until(lambda: (tmp_path / "at").read_text() == str(SAFE))


@posix
def test_safe_does_not_wait_for_a_reply_that_was_lost(tmp_path, plant):
    plant.reply = lambda x: {"cost": bowl(x), "seq": 0} if len(plant.requests) == 9 else {"cost": 1}
    with running(config := write_config(tmp_path, plant.adapter, loop={"timeout": 1e5})):
        until(lambda: len(plant.requests) == 9)
        assert reszo("safe", config).exit_code == 0
        until(lambda: plant.setpoints[-1] == SAFE)


@posix
def test_a_stop_lets_a_slow_move_to_safety_finish(tmp_path, plant):
    plant.reply = lambda x: {"cost": time.sleep(2.6 * (x == SAFE)) or 1.0}
    loop = GENTLE | {"on_exit": "safe"}
    config = write_config(tmp_path, plant.adapter, inputs=inputs(max_step=None), loop=loop)
    with running(config) as process:
        status_when(config, lambda status: status.cycles > 3)
        process.send_signal(signal.SIGTERM)
        assert finish(process).returncode == 0
    assert plant.setpoints.count(SAFE) == 1
    assert not status_when(config, lambda status: not status.live).ramping


@posix
@pytest.mark.parametrize("trouble", ["deleted", "replaced"])
def test_a_journal_that_goes_is_a_fault_and_the_next_run_knows_where_the_plant_is(
    tmp_path, trouble
):
    rig = Rig(tmp_path, loop={"period": 0.1})

    def disturb():
        rig.journal.unlink()
        if trouble == "replaced":
            rig.journal.touch()

    status = rig.at(20, disturb).run(100)
    assert (status.state, rig.sent()[-1]) == ("faulted", SAFE)
    assert "deleted, moved or replaced" in status.reason
    assert rig.run(10).state == "finished"
    rig.assert_limits_held()


def test_safe_gets_past_another_programs_lock_on_the_journal(tmp_path, plant):
    config = write_config(tmp_path, plant.adapter, loop=GENTLE)
    with running(config) as process:
        status_when(config, lambda status: status.cycles > 3)
        with closing(sqlite3.connect(tmp_path / "plant.db", timeout=30)) as other:
            other.execute("BEGIN IMMEDIATE")
            assert reszo("safe", config).exit_code == 0
            assert finish(process).returncode == 1
    assert plant.setpoints[-1] == SAFE
    with running(config):
        assert status_when(config, lambda status: status.live and status.state == "safe")
    plant.assert_limits_held()


def test_a_read_that_is_left_open_is_warned_of(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr("reszo_online.journal.writer.LOG_PAGES", 50)
    rig = Rig(tmp_path, loop={"period": 0.01})
    rig.run(1)
    with closing(sqlite3.connect(rig.journal, isolation_level=None)) as reader:
        rig.after(1, lambda: reader.execute("BEGIN").execute("SELECT * FROM facts").fetchall())
        assert rig.run(250).state == "finished"
    assert "keeps a read of the journal open" in caplog.text


@posix
def test_only_under_systemd_is_a_busy_address_waited_for(tmp_path):
    with (
        socket.create_server(("127.0.0.1", 0)) as busy,
        socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd,
    ):
        adapter = {"type": "zmq", "bind": f"tcp://127.0.0.1:{busy.getsockname()[1]}"}
        config = write_config(tmp_path, adapter | {"format": "json"})
        assert reszo("run", config).exit_code == 2
        systemd.bind(str(tmp_path / "notify"))
        with running(config, env=os.environ | {"NOTIFY_SOCKET": str(tmp_path / "notify")}) as run:
            assert "waiting for the link" in run.stderr.readline()
            busy.close()
            assert status_when(config, lambda status: status.live)


def test_a_run_can_start_by_going_safe(tmp_path, plant):
    config = write_config(tmp_path, plant.adapter, loop=GENTLE)
    assert "`reszo run --safe`" in reszo("safe", config).stderr
    with running(config, "--safe"):
        status = status_when(config, lambda status: status.state == "safe" and not status.ramping)
    assert (status.cycles, plant.setpoints[-1]) == (0, SAFE)
    plant.assert_limits_held()
