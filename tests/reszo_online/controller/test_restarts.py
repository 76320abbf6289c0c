"""Resuming a run: exactly, or from its last estimate when something has changed."""

import gc
import sqlite3
import tracemalloc
from contextlib import closing

import numpy as np
import pytest

from reszo_online import managed
from reszo_online.controller import record
from reszo_online.journal import JournalError, JournalReader
from reszo_online.methods import METHODS
from reszo_online.methods.reszo import LinearReszo
from tests.reszo_online.rig import L_RESZO, OPTIMUM, START, Rig, inputs


@pytest.fixture
def twin(tmp_path_factory):
    return lambda **tables: Rig(tmp_path_factory.mktemp("twin"), **tables)


@pytest.fixture
def often(monkeypatch):
    monkeypatch.setattr(record, "CHECKPOINT_ROWS", 32)


def story(rig):
    return [text for kind, text in rig.events() if kind == "start"][-1]


def alter(rig, sql):
    with closing(sqlite3.connect(rig.journal)) as db, db:
        db.execute(sql)


@pytest.mark.parametrize("method", METHODS)
def test_kills_and_lost_replies_leave_the_setpoints_bit_for_bit(tmp_path, twin, often, method):
    whole = twin(method={"name": method, "seed": 3})
    whole.run(200)
    rig = Rig(tmp_path, method={"name": method, "seed": 3})
    rig.at([1, 2, 7, 35, 36, 90, 141, 199, 212], "kill").at([20, 89, 142], "lose")
    while not (status := rig.run(200)):
        assert "last estimate" not in story(rig)
    assert rig.used() == whole.used()
    assert rig.sent()[-1] == whole.sent()[-1]
    assert (status.cycles, status.lost) == (200, 3)
    rig.assert_limits_held()


def test_a_run_with_no_seed_resumes_exactly(tmp_path):
    rig = Rig(tmp_path, method={}).at([1, 30], "kill")
    while not rig.run(40):
        pass
    assert rig.sent()[0] == rig.sent()[1]
    assert rig.sent()[29] == rig.sent()[30]
    assert story(rig) == "resuming at cycle 28"


def test_raising_cycles_carries_on_and_a_finished_run_moves_nothing(tmp_path, twin, caplog):
    caplog.set_level("INFO")
    whole, rig = twin(), Rig(tmp_path)
    whole.run(90)
    rig.run(50)
    calls = len(rig.calls)
    assert rig.run(50).state == rig.run(40).state == "finished"
    assert len(rig.calls) == calls
    assert caplog.text.count("Raise [loop] cycles") == 2
    rig.run(90, loop={"period": 0.2, "timeout": 5})
    assert rig.used() == whole.used()


def test_a_restart_replays_only_the_rows_since_the_checkpoint(tmp_path, often, monkeypatch):
    rig, updates, update = Rig(tmp_path).at([1000, 1001], "kill"), [], LinearReszo.update
    rig.run()
    monkeypatch.setattr(LinearReszo, "update", lambda *a: updates.append(update(*a)))
    rig.run()
    assert len(updates) <= 2 * record.CHECKPOINT_ROWS
    assert story(rig) == "resuming at cycle 999"


def test_checkpoints_leave_no_copies_for_the_garbage_collector(tmp_path, often):
    """A steady loop hardly ever sets off a full collection."""
    rig, held = Rig(tmp_path, method=L_RESZO | {"window": 10_000}), []
    rig.at([40, 200], lambda: held.append(tracemalloc.get_traced_memory()[0]))
    gc.disable()
    tracemalloc.start()
    try:
        rig.run(200)
    finally:
        tracemalloc.stop()
        gc.enable()
    assert held[1] - held[0] < len(rig.controller.record.seeker.dump())


@pytest.mark.parametrize("change", ["numerics", "arithmetic", "attribute", "damage"])
def test_a_state_that_does_not_fit_goes_on_from_the_last_estimate(tmp_path, monkeypatch, change):
    rig = Rig(tmp_path).at(100, "kill")
    rig.run()
    history = rig.used()
    estimate = [row.estimate for row in rig.rows() if row.estimate is not None][-1]
    if change == "numerics":
        monkeypatch.setattr(managed, "NUMERICS", managed.NUMERICS + 1)
    elif change == "arithmetic":
        monkeypatch.setattr(LinearReszo, "_slope", lambda self, fit, point: 1.01 * fit)
    elif change == "attribute":
        build = LinearReszo.__init__

        def newer(self, problem, *, step_size=None, window=None):
            build(self, problem, step_size=step_size, window=window)
            self._new = 1.0

        monkeypatch.setattr(LinearReszo, "__init__", newer)
        monkeypatch.setattr(LinearReszo, "_slope", lambda self, fit, point: self._new * fit)
    else:
        alter(rig, "UPDATE checkpoint SET snapshot = zeroblob(100)")
    status = rig.run(250)
    assert "resuming at cycle 99 from the last estimate" in story(rig)
    assert rig.sent("returning")[-1] == estimate.tolist()
    assert rig.used()[:99] == history
    assert status.estimate == pytest.approx(OPTIMUM, abs=0.01)
    rig.assert_limits_held()


def test_narrowed_bounds_bring_the_plant_in_no_faster_than_max_step(tmp_path):
    rig = Rig(tmp_path)
    rig.run(150)
    status = rig.run(200, inputs=inputs(min=-1, max=1, safe=0))
    assert "with new limits and all it has learnt" in story(rig)
    assert np.abs(rig.used()[150:]).max() <= 1
    assert (status.cycles, status.estimate[0]) == (200, pytest.approx(1, abs=0.05))
    rig.assert_limits_held()


def test_a_smaller_max_step_holds_from_the_first_setpoint(tmp_path):
    rig = Rig(tmp_path).at(20, "kill")
    rig.run()
    rig.run(60, inputs=inputs(max_step=0.01))
    assert np.abs(np.diff(rig.sent()[19:], axis=0)).max() <= 0.25
    assert np.abs(np.diff(rig.sent()[21:], axis=0)).max() <= 0.01
    assert len(rig.used()) == 60


@pytest.mark.parametrize(
    ("tables", "change"),
    [
        (inputs()[:1], "2 there and 1 here"),
        (inputs()[::-1], "input 1 is 'a' there and 'b' here"),
        (inputs(unit="mV"), "'a' is in 'V' there and in 'mV' here"),
    ],
)
def test_other_inputs_are_refused_with_the_way_out(tmp_path, tables, change):
    rig = Rig(tmp_path, inputs=inputs(unit="V"))
    rig.run(5)
    before, calls = rig.journal.read_bytes(), len(rig.calls)
    with pytest.raises(JournalError, match=f"{change}.*--fresh"):
        rig.run(10, inputs=tables)
    assert (rig.journal.read_bytes(), len(rig.calls)) == (before, calls)


def test_fresh_keeps_the_old_file_and_ramps_from_where_the_plant_was_left(tmp_path):
    rig = Rig(tmp_path).at(100, "kill")
    rig.run()
    old = rig.used()
    assert rig.run(10, fresh=True).cycles == 10
    assert rig.sent("returning")[-1] == START
    rig.assert_limits_held()
    (rig.journal,) = tmp_path.glob("plant-*.db")
    assert rig.used() == old


def test_retention_is_off_unless_asked_for_and_leaves_resuming_exact(tmp_path, twin, often):
    whole, rig = twin(), Rig(tmp_path, state={"keep_cycles": 50}).at(300, "kill")
    whole.run(400)
    rig.run(400)
    rig.run(400)
    assert len(whole.used()) == 400
    assert rig.used() == whole.used()[-50:]
    with JournalReader(rig.journal) as reader:
        assert reader.status().start_cost == whole.rows()[0].cost


def test_a_second_controller_on_the_journal_is_refused(tmp_path):
    rig = Rig(tmp_path)

    def intrude():
        for fresh in (False, True):
            with pytest.raises(JournalError, match="another controller is already running"):
                Rig(tmp_path, method=L_RESZO).run(5, fresh=fresh)

    assert rig.at(3, intrude).run(5).state == "finished"


@pytest.mark.parametrize(
    ("cost", "fee", "shown", "anew"),
    [
        ("cost + 2 * fee", "b", "a", True),
        ("cost + fee", "-b", "a", True),
        ("cost + fee", "b", "-a", False),
    ],
)
def test_what_an_old_formula_measured_is_not_kept(tmp_path, cost, fee, shown, anew):
    def tables(cost, fee, shown):
        outputs = [{"name": "fee", "expression": fee}, {"name": "shown", "expression": shown}]
        return {"objective": {"expression": cost}, "outputs": outputs}

    rig = Rig(tmp_path)
    before = rig.at(30, "verify").run(40, **tables("cost + fee", "b", "a"))
    assert before.gain
    rig.run(45, **tables(cost, fee, shown))
    after = rig.run(50, **tables(cost, fee, shown))
    assert sum("a formula has changed" in text for _, text in rig.events()) == anew
    assert (after.gain, after.start_cost) == (
        (None, None) if anew else (before.gain, before.start_cost)
    )
