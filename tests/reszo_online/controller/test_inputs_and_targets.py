"""Targets, and inputs with `log` or `wrap`, from the config to the plant."""

import numpy as np
import pytest

from adapters import Reading
from tests.reszo_online.rig import Rig

AUTO = {"seed": 1}
PHASE = {"name": "phase", "min": -180, "max": 180, "wrap": True, "max_step": 10}


def arcs(angles):
    return (np.diff(angles) + 180) % 360 - 180


def phase_rig(folder, start, best, **keys):
    rig = Rig(folder, method=AUTO, inputs=[PHASE | {"start": start} | keys])
    rig.read = lambda x: Reading(-np.cos(np.radians(x[0] - best)))
    return rig


def test_the_search_crosses_the_seam_within_max_step_and_through_a_kill(tmp_path):
    rig = phase_rig(tmp_path, 170, -140)
    assert rig.at(12, "kill").run() is None
    assert rig.run(100).estimate == pytest.approx([-140], abs=2)
    angles = np.ravel([[170], *rig.sent()])
    assert abs(arcs(angles)).max() <= 10 + 1e-9
    assert 100 < abs(angles).min() <= abs(angles).max() <= 180


def test_the_ramp_to_the_safe_value_goes_the_short_way_across_the_seam(tmp_path):
    rig = phase_rig(tmp_path, 165, 165, safe=-160)
    rig.at(1, "safe").at(8, "stop").run()
    assert np.ravel(rig.sent()[:6]) == pytest.approx([165, 175, -175, -165, -160, -160])


def test_set_goes_the_short_way_across_the_seam(tmp_path):
    rig = phase_rig(tmp_path, -170, -170)
    rig.at(1, rig.command("set", input="phase", value=165)).run(6)
    assert arcs(np.ravel(rig.sent()[:5])) == pytest.approx([-10, -10, -5, 0])


def test_a_plant_that_counts_its_angle_from_0_to_360_arrives(tmp_path):
    rig = phase_rig(tmp_path, 175, 175, safe=-170)
    rig.read = lambda x: Reading(0.0, applied=[x[0] % 360])
    rig.where = lambda: [rig.calls[-1].setpoint[0] % 360 if rig.calls else 175]
    rig.at(1, "safe").at(8, "stop").run()
    assert rig.sent()[-1] == [-170]
    assert not [text for _, text in rig.events() if "not follow" in text or "moved" in text]


def test_a_log_input_crosses_decades_and_ramps_in_its_own_unit(tmp_path):
    table = {"name": "p", "start": 0.1, "min": 1e-6, "max": 1, "max_step": 0.05, "safe": 0.2}
    rig = Rig(tmp_path, method=AUTO, inputs=[table | {"log": True}])
    rig.read = lambda x: Reading(np.log(x[0] / 1e-4) ** 2)
    assert rig.at(80, "safe").at(90, "stop").run().estimate == pytest.approx([1e-4], rel=0.05)
    assert np.diff(np.ravel(rig.sent()[79:83])) == pytest.approx(0.05)
    assert rig.sent()[-1] == [0.2]


def test_targets_are_met_through_a_kill_and_a_gap_in_one_output(tmp_path):
    outputs = [{"name": "sum", "target": 2.5, "scale": 0.1}, {"name": "gap", "target": 1.5}]
    rig = Rig(tmp_path, method=AUTO, outputs=outputs)

    def read(x):
        gap = np.nan if 10 < len(rig.calls) < 14 else x[0] - x[1]
        return Reading(0.0, {"sum": x[0] + x[1], "gap": gap})

    rig.read = read
    assert rig.at(20, "kill").run() is None
    assert rig.run(60).estimate == pytest.approx([2, 0.5], abs=0.01)
    assert rig.rows("ok")[0].cost == pytest.approx(25**2 + 0.5**2)
    rig.assert_limits_held()
