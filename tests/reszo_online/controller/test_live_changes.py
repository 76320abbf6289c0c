"""Set, freeze, release, revert, reload and verify, and the conditions that finish a run."""

import numpy as np
import pytest

from adapters import Reading
from reszo_online.controller import assemble
from reszo_online.journal import JournalError
from tests.reszo_online.rig import OPTIMUM, SAFE, START, Rig, bowl, inputs

METHODS = [{"seed": 1}, {"name": "l-reszo", "seed": 1, "step_size": 0.05, "window": 6}]


@pytest.mark.parametrize("method", METHODS)
def test_set_ramps_there_and_stays_through_a_kill_while_the_others_go_on(tmp_path, method):
    rig = Rig(tmp_path, method=method)
    assert rig.at(10, rig.command("set", input="a", value=-1.5)).at(13, "kill").run() is None
    status = rig.run(150)
    assert rig.answers[0].text == "The input a is frozen at -1.5, until you release it."
    assert {x[0] for x in rig.used()[11:]} == {-1.5}
    assert (status.frozen, status.estimate) == (("a",), pytest.approx([-1.5, 0.5], abs=0.02))
    status = rig.after(1, rig.command("release", input="a")).run(350)
    assert (status.frozen, status.estimate) == ((), pytest.approx(OPTIMUM, abs=0.05))
    rig.assert_limits_held()


def test_freezing_and_releasing_costs_the_method_nothing(tmp_path):
    rig = Rig(tmp_path, method={"seed": 1})
    rig.at(100, rig.command("freeze", input="b")).at(120, rig.command("release", input="b"))
    rig.run(140)
    assert len({x[1] for x in rig.sent()[101:120]}) == 1
    assert max(bowl(x) for x in rig.sent()[100:]) < 1e-2


@pytest.mark.parametrize(
    ("name", "arguments", "cause"),
    [
        ("set", {"input": "aa", "value": 1}, "there is no input named 'aa'"),
        ("set", {"input": "a", "value": 3.5}, "outside the min and max of a"),
        ("set", {"input": "a", "value": "1"}, "a finite number"),
        ("set", {"input": "a", "value": float("nan")}, "a finite number"),
        ("freeze", {}, "there is no input"),
        ("revert", {"place": [1]}, "2 finite numbers"),
        ("pause", {"colour": 1}, "does not know that command"),
    ],
)
def test_a_bad_command_is_refused_with_the_cause_and_moves_nothing(
    tmp_path, name, arguments, cause
):
    (tmp_path / "plain").mkdir()
    rig, plain = Rig(tmp_path), Rig(tmp_path / "plain")
    rig.at(5, rig.command(name, **arguments)).run(10)
    plain.run(10)
    assert (rig.answers[0].obeyed, cause in rig.answers[0].text) == (False, True)
    assert rig.sent() == plain.sent()


@pytest.mark.parametrize("name", ["set", "revert", "verify"])
def test_no_command_but_resume_takes_a_plant_off_its_safe_values(tmp_path, name):
    rig, arguments = Rig(tmp_path), {"input": "a", "value": 1} if name == "set" else {}
    rig.at(5, "safe").at(40, rig.command(name, **arguments)).at(50, "stop").run()
    assert "reszo resume" in rig.answers[0].text
    assert rig.sent()[39:] == [SAFE] * 11


@pytest.mark.parametrize(("arguments", "place"), [({}, START), ({"place": [0, 9]}, [0, 3])])
def test_revert_holds_its_place_through_a_restart_and_forgets_nothing(tmp_path, arguments, place):
    (tmp_path / "plain").mkdir()
    rig, plain = Rig(tmp_path), Rig(tmp_path / "plain")
    rig.at(50, rig.command("revert", **arguments)).at(53, "kill").run()
    rig.after(30, "resume").run(80)
    assert rig.sent("paused")[-5:] == [place] * 5
    plain.run(80)
    assert rig.used() == plain.used()
    rig.assert_limits_held()


@pytest.fixture
def reloading(tmp_path, monkeypatch):
    """A rig whose config, at its 60th call, is reloaded with the given tables."""

    def make(**tables):
        rig = Rig(tmp_path, method={"seed": 1}, outputs=[{"name": "heat"}])
        rig.read = lambda x: Reading(bowl(x), {"heat": 10 * x[0]})
        loop = {"cycles": 160} | tables.pop("loop", {})
        monkeypatch.setattr(assemble, "load_config", lambda _: rig.config(loop=loop, **tables))
        return rig.at(60, rig.command("reload"))

    return make


def test_reload_takes_new_bounds_and_steps_and_keeps_what_was_learnt(reloading):
    rig = reloading(inputs=inputs(max=1.5, max_step=0.1, safe=0))
    assert rig.run(160).estimate == pytest.approx([1.5, 0.5], abs=0.01)
    assert "[[inputs]] 'a' max: 3.0 -> 1.5" in rig.answers[0].text
    assert np.abs(np.diff(rig.sent()[59:], axis=0)).max() <= 0.1
    assert max(x[0] for x in rig.used()[60:]) <= 1.5
    assert max(abs(x[1] - 0.5) for x in rig.used()[60:]) < 0.2


def test_reload_takes_a_new_trip(reloading):
    assert reloading(outputs=[{"name": "heat", "trip": 15}]).at(99, "stop").run(160).at_fault


def test_reload_takes_a_new_constraint(reloading):
    status = reloading(outputs=[{"name": "heat", "max": 15}]).run(160)
    assert status.estimate == pytest.approx([1.5, 0.5], abs=0.05)


def test_reload_takes_new_timing(reloading):
    rig = reloading(loop={"period": 0.2})
    rig.run(160)
    assert np.diff([call.time for call in rig.calls[62:150]]) == pytest.approx(0.2)


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        ({"inputs": inputs(min=4)}, "is above max"),
        ({"inputs": inputs(max=2.5), "objective": {"goal": "maximize"}}, "goal needs a restart"),
    ],
)
def test_a_reload_that_cannot_be_taken_changes_nothing_and_says_why(reloading, tables, cause):
    rig = reloading(**tables)
    assert rig.run(160).revision == 0
    assert (rig.answers[0].obeyed, cause in rig.answers[0].text) == (False, True)
    assert rig.controller.record.seeker.limits.upper.tolist() == [3, 3]


@pytest.mark.parametrize("sign", [1, -1])
def test_verify_finds_the_gain_through_drift_and_then_goes_on(tmp_path, sign):
    goal = "minimize" if sign == 1 else "maximize"
    rig, noise = Rig(tmp_path, objective={"goal": goal}), np.random.default_rng(1)
    rig.read = lambda x: Reading(sign * bowl(x) + 2e-4 * len(rig.calls) + noise.normal(0, 0.002))
    status = rig.at(150, "verify").run(160)
    estimate = min(rig.sent("verifying"), key=bowl)
    interval = [status.gain[key] for key in ("low", "gain", "high")]
    assert interval == sorted(interval) == pytest.approx([bowl(START) - bowl(estimate)] * 3, 0.002)
    assert rig.run(170).gain == status.gain
    rig.assert_limits_held()


def test_verify_gives_up_on_a_start_that_breaks_a_constraint(tmp_path):
    rig = Rig(tmp_path, method={"seed": 1}, outputs=[{"name": "flow", "min": 1.5}])
    rig.read = lambda x: Reading(bowl(x), {"flow": x[0]})
    assert rig.at(80, "verify").run(90).gain is None
    assert any("flow is outside its min and max" in text for _, text in rig.events())


@pytest.mark.parametrize(
    ("loop", "reason"),
    [
        ({"stop_cost": 0.01}, "the cost reached 0.01"),
        ({"duration": 30, "period": 1}, "ran for its duration of 30 s"),
        ({"stop_on_convergence": True}, "it has converged"),
    ],
)
def test_a_run_says_on_which_condition_it_finished(tmp_path, loop, reason):
    rig, noise = Rig(tmp_path, method={"seed": 1}, loop=loop), np.random.default_rng(1)
    rig.read = lambda x: Reading(bowl(x) + noise.normal(0, 1e-3))
    status = rig.run(3000)
    assert (status.state, status.reason) == ("finished", reason)
    assert status.cycles == 31 if "duration" in loop else bowl(status.estimate) < 0.01


def test_one_lucky_reading_finishes_no_run(tmp_path):
    assert Rig(tmp_path, loop={"stop_cost": -1}).at(5, Reading(-2.0)).run(20).cycles == 20


def test_a_new_run_ramps_to_an_old_ones_estimate_and_starts_there(tmp_path):
    (tmp_path / "old").mkdir()
    old, rig = Rig(tmp_path / "old"), Rig(tmp_path)
    estimate = old.run(100).estimate
    with assemble.controller_for(rig.config(loop={"cycles": 5}), False, old.journal) as controller:
        rig.controller = controller
        assert controller.run().start == estimate
    assert np.array(rig.used()) == pytest.approx(np.array([estimate] * 5), abs=0.2)
    rig.assert_limits_held()
    with (
        pytest.raises(JournalError, match="Add --fresh"),
        assemble.controller_for(rig.config(), False, old.journal),
    ):
        pass
