"""What ROSCO's source says of its messages, and the mistakes that its defaults invite."""

import math
import re
import time

import pytest
from hypothesis import given
from hypothesis import strategies as st

from adapters import LinkError, PlantFinished, SetupError
from adapters.zeromq import rosco
from adapters.zeromq.callers import Callers
from adapters.zeromq.turbines import SharedId
from tests.adapters.rigs import PATIENCE, build
from tests.adapters.test_cosimulation import FARM, ROSCO, playing, turbine, yaws
from tests.support import ROOT

PITCH = "ZMQ_PitOffset(2)"


def hazards(field=rosco.YAW, bounds=(-25.0, 25.0), unit="", **keys):
    table = {"type": "zmq", "bind": 5555, **ROSCO, "inputs": {"a": field}, **keys}
    return build(table, ["a"], bounds=[bounds], units=[unit]).hazards()


@pytest.mark.parametrize(
    "keys",
    [
        {"unit": "deg"},
        {"field": PITCH, "bounds": (-0.05, 0.05), "unit": "rad"},
        {"field": "ZMQ_R_Speed", "bounds": (0.5, 1.1)},
        {"format": "ROSCO-2.9"},
        {"reply": rosco.REPLIES["rosco-2.9"]},
    ],
)
def test_a_sound_config_gets_no_warning(keys):
    assert hazards(**keys) == []


@pytest.mark.parametrize(
    ("keys", "warning"),
    [
        ({"field": rosco.TORQUE}, "ZMQ_TorqueOffset .* never applies"),
        ({"defaults": {rosco.TORQUE: 5}}, "ZMQ_TorqueOffset .* never applies"),
        ({"field": PITCH, "bounds": (-5, 5)}, "radians, so that is -286° to 286°"),
        ({"field": PITCH, "bounds": (0, math.inf)}, "radians"),
        ({"field": PITCH, "bounds": (0, 0.1), "unit": "deg"}, "radians"),
        ({"defaults": {PITCH: 2}}, "radians"),
        ({"unit": "rad"}, "in degrees"),
        ({"field": "ZMQ_R_Torque", "bounds": (50, 100)}, "ratio"),
        ({"reply": [rosco.YAW]}, "by position"),
        ({"reply": rosco.REPLIES["rosco"][::-1]}, "by position"),
        ({"format": "rosco-2.9", "reply": rosco.REPLIES["rosco"]}, "by position"),
        ({"terminator": "\n"}, "NUL"),
    ],
)
def test_what_rosco_would_ignore_or_misread_gets_a_warning(keys, warning):
    (found,) = hazards(**keys)
    assert re.search(warning, found)


@pytest.mark.parametrize("field", [PITCH, f"{PITCH}@2"])
def test_a_pitch_in_degrees_is_refused(field):
    with pytest.raises(SetupError, match="in radians"):
        hazards(field, (-5, 5), "Deg", ids=[2])


def test_version_2_9_gets_five_values_and_has_no_ratings():
    keys = ROSCO | {"format": "rosco-2.9"}
    with playing([turbine(0, 0)], keys) as (link, replies):
        link.apply(1, [3], PATIENCE)
    assert replies == [b"0.0,3.0,0.0,0.0,0.0\0"]
    with pytest.raises(SetupError, match="not a field of the reply"):
        hazards("ZMQ_R_Speed", format="rosco-2.9")


def test_version_2_8_is_named():
    with (
        playing([b",".join([b"1"] * 16)], ROSCO) as (link, _),
        pytest.raises(LinkError, match=r"ROSCO 2\.8"),
    ):
        link.exchange(1, [0], 1.0)


@pytest.mark.parametrize(
    ("name", "place"),
    [("FA_Acc", 14), ("FA_Acc_TT", 14), ("NacIMU_FA_Acc@1", 15), ("NacIMU_FA_RAcc", 15)],
)
def test_a_field_has_its_old_name_too(name, place):
    request = ",".join(map(str, [1, 1, 2, *range(3, 17)])).encode()
    keys = ROSCO | {"ids": [1], "cost": name, "outputs": {"shake": {name: 2}}}
    with playing([turbine(1, 0), request], keys, outputs=["shake"]) as (link, _):
        reading = link.exchange(1, [0], PATIENCE)
    assert (reading.cost, reading.outputs) == (place, {"shake": 2 * place})


def test_the_manual_gives_every_field_a_unit():
    manual = (ROOT / "docs/cosimulation.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\| (`.*?) \| (\S.*?) \|", manual.partition("## ROSCO")[2], re.MULTILINE)
    named = {name for names, _ in rows for name in re.findall("`(.*?)`", names)}
    assert named >= {*rosco.MEASURED, *rosco.NEUTRAL}


@pytest.mark.parametrize("ids", [(1, 2, 3, 4), (3, 1, 2, 4), (1, 2, 0, 0)])
def test_unlisted_turbines_get_an_answer_to_their_last_call(ids):
    requests = [turbine(id, t, status=-1 if t == 8 else 1) for t in range(9) for id in ids]
    with playing(requests, FARM, ("a", "b")) as (link, replies), pytest.raises(PlantFinished):
        link.apply(1, [5, 6], 1.0)
        link.wait(math.inf, PATIENCE)
    assert yaws(replies[-4:]) == [{1: 5, 2: 6}.get(id, 0) for id in ids]


def test_a_turbine_that_never_makes_its_last_call_is_awaited_for_one_timeout():
    requests = [turbine(1, 0), turbine(3, 0), turbine(1, 1, status=-1)]
    with playing(requests, ROSCO | {"ids": [1]}) as (link, _):
        with pytest.raises(PlantFinished):
            link.exchange(1, [0], 1.0)
        began = time.monotonic()
    assert 1.0 <= time.monotonic() - began < PATIENCE


def test_a_caller_that_left_long_ago_is_not_awaited():
    callers = Callers()
    for id in [1, 2] * 5:
        callers.heard(id, last=False)
    callers.heard(1, last=True)
    assert callers.expected()
    for last in [False] * 10 + [True]:
        callers.heard(1, last=last)
    assert not callers.expected()


def test_two_turbines_with_one_id_are_a_fault_and_both_are_answered_to_the_end():
    requests = [turbine(0, t, status=-1 if t == 9 else 1) for t in range(10) for _ in range(2)]
    with playing(requests, ROSCO) as (link, replies):
        with pytest.raises(SetupError, match=r"several turbines .* ZMQ_ID = 0"):
            while True:
                link.exchange(1, [2], 1.0)
        with pytest.raises(PlantFinished):
            link.wait(math.inf, PATIENCE)
    assert len(replies) == 20


def shared(times):
    detector = SharedId()
    for at in times:
        detector.observe({"Time": float(f"{at:.6e}"), "iStatus": 1})
    return detector.found


@given(st.integers(2, 9), st.integers(1, 60), st.sampled_from([0.0125, 1.0, 5.0]))
def test_turbines_that_share_an_id_are_found_however_they_take_turns(count, burst, period):
    turns = [(turn, step) for turn in range(8) for _ in range(count) for step in range(burst)]
    assert shared([period * (turn * burst + step) for turn, step in turns])


@pytest.mark.parametrize(
    "times",
    [
        [*range(20)] * 10,
        [t for checkpoint in range(0, 10_000, 1000) for t in range(checkpoint, checkpoint + 1100)],
        [1e5 - 1 + 0.0125 * step for step in range(500)],
        [1e6 + 0.0125 * step for step in range(2000)],
    ],
    ids=["restarts", "checkpoints", "time that loses a digit", "rounded time"],
)
def test_one_turbine_is_not_taken_for_two(times):
    assert not shared(times)


@pytest.mark.parametrize(("deadband", "warnings"), [(0.1, 0), (8, 1)])
def test_a_nacelle_that_ignores_its_offset_is_named_once(caplog, deadband, warnings):
    offsets = [0, 3, 3, 3, 3, 3, 3, 0, 0, 0, 0, 0]
    headings = [0, *(offset * (deadband < 3) for offset in offsets)]
    requests = [turbine(1, 10 * i, heading=heading) for i, heading in enumerate(headings)]
    with playing(requests, ROSCO | {"ids": [1]}) as (link, _):
        for seq, offset in enumerate(offsets):
            link.exchange(seq, [offset], PATIENCE)
    assert len(re.findall("turbine 1 .* Y_ErrThresh", caplog.text)) == warnings
