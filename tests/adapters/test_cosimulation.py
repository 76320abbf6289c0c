import json
import math
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress

import pytest
import zmq
from hypothesis import given
from hypothesis import strategies as st

from adapters import LinkError, PlantFinished, Reading, ReadingError, SetupError, Wiring
from adapters.zeromq.codec import Malformed
from adapters.zeromq.dialect import CosimulationConfig, Dialect
from adapters.zeromq.timeline import Timeline
from tests.adapters.rigs import PATIENCE, build, free_address, opened, peer

ROSCO = {"format": "rosco", "cost": "VS_GenPwr", "inputs": {"a": "ZMQ_YawOffset"}}
FARM = ROSCO | {"ids": [1, 2], "inputs": {"a": "ZMQ_YawOffset@1", "b": "ZMQ_YawOffset@2"}}


def turbine(id, time, power=0.0, status=1, heading=-1.5):
    numbers = [id, status, time, 0, power] + [-1.5] * 12
    numbers[8] = heading
    return ",".join(f"{n:.6e}" for n in numbers).encode().ljust(357, b"\0")


def yaws(replies):
    return [float(reply.split(b",")[1]) for reply in replies]


@contextmanager
def playing(requests, keys=(), inputs=("a",), **wiring):
    """An adapter that is sent these requests, each on a new socket, and the replies they got."""
    address, replies = free_address(), []

    def simulate():
        for request in requests:
            with peer(zmq.REQ) as socket:
                socket.connect(address)
                socket.send(request if isinstance(request, bytes) else json.dumps(request).encode())
                reply = socket.recv()
                replies.append(json.loads(reply) if reply.startswith(b"{") else reply)

    table = {"type": "zmq", "bind": address, **dict(keys)}
    with ThreadPoolExecutor(1) as pool:
        with opened(table, inputs, **wiring) as link:
            simulator = pool.submit(simulate)
            yield link, replies
        simulator.result()  # fails unless every request was answered


def steps(*times):
    return [{"time": time, "cost": 100 + time} for time in times]


def test_each_step_is_a_cycle_and_the_first_measurement_is_nobodys():
    with playing(steps(0, 1, 2, 3)) as (link, replies):
        assert [link.exchange(i, [i], PATIENCE).cost for i in (1, 2, 3)] == [101, 102, 103]
    assert [reply["a"] for reply in replies] == [1, 2, 3, 3]


def test_settling_is_counted_on_the_simulators_clock_from_the_delivery():
    with playing(steps(*range(1000, 1600, 100))) as (link, replies):
        link.apply(1, [7], PATIENCE)
        link.wait(link.now() + 250, PATIENCE)
        assert link.now() == 300
        assert [link.exchange(seq, [7], PATIENCE).cost for seq in (2, 3)] == [1400, 1500]
        link.apply(4, [8], PATIENCE)
        assert link.now() == 400
        assert link.exchange(5, [8], PATIENCE).cost == 1600
    assert [reply["a"] for reply in replies] == [7, 7, 7, 7, 8, 8]


def test_a_request_at_the_same_instant_has_measured_nothing():
    with playing([*steps(0), {"time": 0, "cost": -1}, *steps(1)]) as (link, _):
        assert link.exchange(1, [1], PATIENCE).cost == 101


def test_a_simulator_that_calls_before_any_setpoint_gets_the_start():
    with playing(steps(0, 1), start=[4.5]) as (link, replies):
        link.wait(1, PATIENCE)
    assert replies == [{"a": 4.5}] * 2


def test_with_no_start_it_waits_for_the_first_setpoint():
    with playing(steps(0)) as (link, replies):
        link.wait(math.inf, 0.05)
        link.apply(1, [2], PATIENCE)
    assert replies == [{"a": 2}]


def test_malformed_requests_are_answered_and_never_credited():
    junk = [b"", b"\xff{", b"[1]", {"cost": -1}, {"time": "noon", "cost": -1}]
    with playing([*steps(0), *junk, *steps(1)]) as (link, replies):
        assert link.exchange(1, [5], PATIENCE).cost == 101
    assert replies == [{"a": 5}] * 7


def test_a_timeout_names_what_was_wrong_with_the_requests():
    with (
        playing([{"t": 0}]) as (link, _),
        pytest.raises(LinkError, match="no number in 'time'"),
    ):
        link.exchange(1, [5], 1.0)


def test_weighted_sums_and_unusable_fields():
    keys = {"cost": {"p": 2, "q": -1}, "outputs": {"heat": "T"}}
    fields = [{}, {"p": 3, "q": 1, "T": 40}, {"p": None, "q": 1, "T": 90}, {"p": 1, "Q": 1}]
    requests = [{"time": time, **f} for time, f in enumerate(fields)]
    with playing(requests, keys, outputs=["heat"]) as (link, _):
        assert link.exchange(1, [0], PATIENCE) == Reading(5.0, {"heat": 40.0})
        with pytest.raises(ReadingError, match="'p' is None") as caught:
            link.exchange(2, [0], PATIENCE)
        assert (caught.value.outputs, caught.value.applied) == ({"heat": 90.0}, [0])
        with pytest.raises(ReadingError, match="Did you mean 'Q'"):
            link.exchange(3, [0], PATIENCE)


def test_a_restart_spoils_the_settling_but_not_the_clock():
    with playing(steps(50, 60, 0, 10, 20)) as (link, _):
        link.apply(1, [1], PATIENCE)
        link.wait(20, PATIENCE)
        assert link.now() == 20
        with pytest.raises(LinkError, match="went back"):
            link.exchange(2, [1], PATIENCE)
        assert link.exchange(3, [2], PATIENCE).cost == 120
        assert link.now() == 30


def test_the_last_call_is_answered_and_ends_the_run():
    with playing([*steps(0), {"done": True}]) as (link, replies):
        with pytest.raises(PlantFinished):
            link.exchange(1, [1], PATIENCE)
        with pytest.raises(PlantFinished):
            link.apply(2, [2], PATIENCE)
    assert replies == [{"a": 1}] * 2


def test_delimited_numbers_with_a_fixed_step():
    keys = {"format": "Delimited", "fields": ["x", "cost"], "delimiter": " ", "step": 0.5}
    keys |= {"reply": ["on", "a"], "defaults": {"on": 1}, "terminator": "\n"}
    with playing([b"0 0", b" ****   1.5D+02\r\n"], keys) as (link, replies):
        assert link.exchange(1, [0.1], PATIENCE).cost == 150
        assert link.now() == 0.5
    assert replies[0] == b"1.0 0.1\n"


def test_rosco_gets_eight_numbers_and_a_nul():
    requests = [turbine(0, 0, status=0), turbine(0, 1, 5e6), turbine(0, 1, status=-1)]
    with playing(requests, ROSCO) as (link, replies):
        assert link.exchange(1, [-2.5], PATIENCE).cost == 5e6
        with pytest.raises(PlantFinished):
            link.wait(math.inf, PATIENCE)
    assert replies == [b"0.0,-2.5,0.0,0.0,0.0,1.0,1.0,1.0\0"] * 3


def test_a_second_turbine_is_left_alone_and_reported():
    with (
        playing([turbine(1, 0), turbine(2, 0), turbine(1, 1)], ROSCO) as (link, replies),
        pytest.raises(SetupError, match=r"ids = \[1, 2\]"),
    ):
        link.exchange(1, [9], PATIENCE)
    assert yaws(replies) == [9, 0, 9]


def test_a_farm_is_measured_only_once_every_turbine_has_its_setpoint():
    # As in FAST.Farm, each turbine takes several steps before the next has its turn.
    order = [(1, 0), (1, 1), (2, 0), (2, 1), (3, 1), (1, 2), (1, 3), (2, 2), (2, 3), (1, 4), (2, 4)]
    requests = [turbine(id, time, 10**id * time) for id, time in order]
    requests += [turbine(id, 4, status=-1) for id in (1, 2, 3)]
    with playing(requests, FARM, ("a", "b")) as (link, replies):
        assert link.exchange(1, [5, 6], PATIENCE).cost == 20 + 100
        assert link.exchange(2, [7, 8], PATIENCE).cost == 40 + 300
        with pytest.raises(PlantFinished):
            link.wait(math.inf, PATIENCE)
    assert yaws(replies) == [5, 5, 6, 6, 0, 7, 7, 8, 8, 7, 8, 7, 8, 0]


@given(st.lists(st.sampled_from([1, 1, 2, 2, "new", "restart"]), max_size=60))
def test_no_measurement_is_credited_unless_all_had_the_setpoint_before_it(events):
    timeline, times, got, setpoint = Timeline([1, 2]), {1: 0, 2: 0}, {}, 0
    for event in events:
        before = timeline.now
        if event == "new":
            setpoint += 1
            timeline.new_setpoint()
        elif event == "restart":
            times, got = dict.fromkeys(times, min(times.values()) - 100), {}
            for caller in times:
                timeline.asked(caller, times[caller], {"under": None})
        else:
            times[event] += 1
            timeline.asked(event, times[event], {"under": dict(got)})
            timeline.answered(event)
            got[event] = setpoint
        if timeline.measured():
            assert all(s["under"] == {1: setpoint, 2: setpoint} for s in timeline.take().values())
        assert timeline.now >= before


@given(st.binary(max_size=20), st.integers(0, 230), st.floats(allow_nan=False))
def test_rosco_messages_survive_any_bytes_and_fit_its_buffer(noise, at, value):
    dialect = Dialect(CosimulationConfig(bind=1, **ROSCO), Wiring(["a"]))
    request = turbine(1, 2)
    with suppress(Malformed):
        assert len(dialect.decode(request[:at] + noise + request[at:]).fields) == 17
    reply = dialect.encode([value], None)
    assert yaws([reply]) == [value] and len(reply) < 357


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (ROSCO | {"cost": "VS_GenPower"}, "cost: .*Did you mean 'VS_GenPwr'"),
        (ROSCO | {"inputs": {}}, "'a' is not a field of the reply.*ZMQ_YawOffset"),
        (ROSCO | {"inputs": {"aa": "ZMQ_YawOffset"}}, "Did you mean 'a'"),
        (ROSCO | {"inputs": {"a": "ZMQ_YawOffset@3"}}, "Add that to 'ids'"),
        (ROSCO | {"defaults": {"ZMQ_R_Sped": 1}}, "Did you mean 'ZMQ_R_Speed'"),
        (ROSCO | {"outputs": {"load": "x"}}, r"Add \[\[outputs\]\]"),
        (ROSCO | {"ids": [1, 1]}, "twice"),
        ({"format": "delimited"}, "'fields' is missing"),
        ({"format": "delimited", "fields": ["cost"]}, "or give 'step'"),
        ({"fields": ["cost"]}, "is for format"),
        ({"reply": ["a", "z"]}, "nothing fills"),
        ({"ids": [1]}, "needs 'id'"),
        ({"cost": {}}, "cost is empty"),
        ({"time": "t", "step": 1}, "both"),
    ],
)
def test_names_that_do_not_fit_are_refused_with_the_fix(keys, message):
    with pytest.raises(SetupError, match=message):
        build({"type": "zmq", "bind": 5555, **keys}, ["a"])


def test_two_inputs_cannot_drive_one_field():
    inputs = {"a": "ZMQ_YawOffset", "b": "ZMQ_YawOffset@2"}
    with pytest.raises(SetupError, match="two inputs drive"):
        build({"type": "zmq", "bind": 5555, **FARM, "inputs": inputs})
