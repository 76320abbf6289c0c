"""The duties by which the controller knows where the plant is, and sees all that it measured."""

import itertools
import math
import sys
import threading
import time
from contextlib import contextmanager

import pytest
import zmq

from adapters import LinkError, Reading, ReadingError, SetupError
from adapters.contract import Unavailable
from tests.adapters.rigs import PATIENCE, build, free_address, opened, serving
from tests.adapters.serial_rigs import Device, sealed
from tests.adapters.test_contract import shared


class Plant:
    """Answers as a ZeroMQ plant does. Each rig puts that in its own format."""

    def __init__(self):
        self.at, self.seen, self.reply, self.delay = [4.0, 5.0], [], {"cost": 1.0}, lambda: None

    def __call__(self, setpoint):
        self.at = list(setpoint)
        self.seen.append(self.at)
        self.delay()
        return self.reply


@contextmanager
def zmq_rig(plant, tmp_path):
    def answer(request):
        fields = {"applied": plant.at} if request.get("read") else plant(request["setpoint"])
        return [{"seq": request["seq"], **fields}]

    with serving(answer) as table:
        yield table | {"readback": True}


@contextmanager
def framed_rig(plant, tmp_path):
    def answer(line):
        kind, seq, *values = line.rpartition("*")[0].split(",")
        if kind == "R":
            assert line.encode() == sealed(f"R,{seq}", b"")
            return sealed(",".join(map(str, ["P", seq, *plant.at])))
        reply = plant(map(float, values))
        fields = [reply.get("cost", ""), *reply.get("outputs", {}).values()]
        return sealed(",".join(map(str, ["C", seq, *fields])))

    with Device(answer) as device:
        yield {"type": "serial", "port": device.port, "readback": True}


@contextmanager
def python_rig(plant, tmp_path):
    path = tmp_path / "plant.py"
    path.write_text("from contract_plant import plant\ndef where(): return plant.at\n")
    with shared(plant):
        yield {"type": "python", "function": f"{path}:plant", "readback": f"{path}:where"}


REMOTE = [zmq_rig, framed_rig]
ALL = [*REMOTE, python_rig]


def over(rigs):
    return pytest.mark.parametrize("table", rigs, indirect=True, ids=lambda rig: rig.__name__)


@pytest.fixture
def plant():
    return Plant()


@pytest.fixture
def table(request, plant, tmp_path):
    with request.param(plant, tmp_path) as table:
        yield table


@pytest.fixture
def strays():
    return []


@pytest.fixture
def adapter(table, strays):
    with opened(table, outputs=["t"], report_stray=lambda *seen: strays.append(seen)) as adapter:
        yield adapter


def wait_until(adapter, condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline
        adapter.wait(math.inf, 0.02)


@over(ALL)
def test_a_read_tells_the_position_and_moves_nothing(adapter, plant):
    assert adapter.readable() == [True, True]
    assert adapter.read_position(1, PATIENCE) == [4.0, 5.0]
    adapter.exchange(2, [0.1, 2.0], PATIENCE)
    plant.at = [0.1, 9.0]
    assert adapter.read_position(3, PATIENCE) == [0.1, 9.0]
    assert plant.seen == [[0.1, 2.0]]


@over(ALL)
def test_readback_is_opt_in(table):
    del table["readback"]
    with opened(table) as adapter:
        assert adapter.readable() == [False, False]
        assert list(map(math.isnan, adapter.read_position(1, PATIENCE))) == [True, True]


@over(ALL)
@pytest.mark.parametrize("position", [[1.0], [1.0, math.nan], [1.0, math.inf], [1, "high"]])
def test_a_bad_position_is_an_error(adapter, plant, position):
    plant.at = position
    with pytest.raises(ReadingError):
        adapter.read_position(1, PATIENCE)


@over(REMOTE)
def test_a_read_after_a_timeout_tells_where_the_setpoint_took_the_plant(adapter, plant, strays):
    awake = threading.Event()
    adapter.read_position(1, PATIENCE)
    plant.delay, plant.reply = lambda: awake.wait(PATIENCE), {"cost": 2, "outputs": {"t": 99}}
    with pytest.raises(LinkError) as caught:
        adapter.exchange(2, [1.0, 2.0], 0.05)
    awake.set()
    assert caught.value.sent is True
    assert adapter.read_position(3, PATIENCE) == [1.0, 2.0]
    assert strays == [({"t": 99.0}, 2.0)]


@pytest.mark.parametrize(
    ("replies", "error"),
    [
        ([], LinkError),
        ([{"seq": None, "error": "the request has no 'setpoint'"}], LinkError),
        ([{"seq": 1, "error": "KeyError: 'setpoint'"}], ReadingError),
        ([{"seq": 1, "cost": 3}], SetupError),
    ],
)
def test_a_zeromq_plant_that_does_not_know_the_read_is_named(replies, error):
    with serving(lambda r: replies if "read" in r else [r], kind=zmq.ROUTER) as table:  # noqa: SIM117
        with opened(table | {"readback": True}, needs_cost=False) as adapter:
            adapter.exchange(0, [0, 0], PATIENCE)
            with pytest.raises(error, match="remove 'readback'"):
                adapter.read_position(1, 0.1 if error is LinkError else PATIENCE)


def test_a_board_that_does_not_know_the_read_is_named():
    with (
        Device() as device,
        opened({"type": "serial", "port": device.port, "readback": True}) as adapter,
        pytest.raises(LinkError, match=r"Upload its sketch again.*remove 'readback'"),
    ):
        adapter.read_position(1, 0.1)


@over(ALL)
@pytest.mark.parametrize(("sent", "value"), [(math.inf,) * 2, (-math.inf,) * 2, ("ovf", math.inf)])
def test_over_range_stays_infinite(adapter, plant, sent, value):
    plant.reply = {"cost": 1, "outputs": {"t": sent}}
    assert adapter.exchange(1, [0, 0], PATIENCE) == Reading(1.0, {"t": value})
    plant.reply = {"cost": sent, "outputs": {"t": 7}}
    with pytest.raises(ReadingError) as caught:
        adapter.exchange(2, [0, 0], PATIENCE)
    assert (caught.value.cost, caught.value.outputs) == (value, {"t": 7.0})


@pytest.mark.parametrize("word", ["1e999", "inf", "+Inf", "INFINITY", "ovf", "1" + "0" * 400])
def test_over_range_as_other_languages_write_it(word):
    text = '{"seq": 1, "cost": 1, "outputs": {"inf": %s, "low": -%s, "nan": -nan}}'
    reply = (text % (word, word.lstrip("+"))).encode()
    with serving(lambda request: [reply]) as table, opened(table) as adapter:
        assert adapter.exchange(1, [0, 0], PATIENCE).outputs == {"inf": math.inf, "low": -math.inf}


@over([zmq_rig, python_rig])
@pytest.mark.parametrize(
    ("reply", "applied"),
    [
        ({"error": "refused", "applied": [1, 2]}, [1.0, 2.0]),
        ({"applied": [1, None]}, [1.0, math.nan]),
        ({"applied": [1]}, None),
    ],
)
def test_an_error_keeps_all_that_the_reply_showed(adapter, plant, reply, applied):
    plant.reply = {"cost": 3, "outputs": {"t": 99}, **reply}
    with pytest.raises(ReadingError) as caught:
        adapter.exchange(1, [0, 0], PATIENCE)
    error = caught.value
    assert (error.cost, error.outputs, repr(error.applied)) == (3.0, {"t": 99.0}, repr(applied))


@over(ALL)
@pytest.mark.parametrize("reply", [{}, {"cost": math.nan}, {"cost": "dark"}, {"cost": math.inf}])
def test_a_reply_with_no_error_shows_that_the_setpoint_arrived(adapter, plant, reply):
    plant.reply = {**reply, "outputs": {"t": 99}}
    with pytest.raises(ReadingError) as caught:
        adapter.exchange(1, [1.0, 2.0], PATIENCE)
    assert (caught.value.applied, caught.value.outputs) == ([1.0, 2.0], {"t": 99.0})


@over([zmq_rig, python_rig])
def test_an_error_alone_shows_no_arrival(adapter, plant):
    plant.reply = {"error": "interlock open", "cost": None}
    with pytest.raises(ReadingError) as caught:
        adapter.exchange(1, [1.0, 2.0], PATIENCE)
    assert caught.value.applied is None


@pytest.mark.parametrize(
    ("table", "reply", "reported"),
    [
        (framed_rig, {"cost": "nan"}, [(2, None)]),
        (zmq_rig, {"cost": 1}, [(2, None)]),
        (zmq_rig, {"error": "refused", "applied": [4, 5]}, [(2, [4.0, 5.0])]),
        (zmq_rig, {"error": "refused"}, []),
        (zmq_rig, {"cost": 1, "applied": [4]}, []),
    ],
    indirect=["table"],
)
def test_a_late_reply_tells_where_its_setpoint_took_the_plant(table, plant, reply, reported):
    awake, late = threading.Event(), []
    with opened(table, report_late=lambda *seen: late.append(seen)) as adapter:
        adapter.exchange(1, [0, 0], PATIENCE)
        plant.delay, plant.reply = lambda: awake.wait(PATIENCE), reply
        with pytest.raises(LinkError):
            adapter.exchange(2, [1.0, 2.0], 0.02)
        awake.set()
        adapter.read_position(3, PATIENCE)
    assert late == reported


@over(ALL)
def test_with_targets_a_reply_needs_no_cost(table, plant):
    plant.reply = {"outputs": {"t": 7}}
    with opened(table, outputs=["t"], needs_cost=False) as adapter:
        assert adapter.exchange(1, [0, 0], PATIENCE) == Reading(0.0, {"t": 7.0})
    with opened(table, outputs=["t"]) as adapter, pytest.raises(ReadingError, match="cost"):
        adapter.exchange(2, [0, 0], PATIENCE)


@over(REMOTE)
def test_a_reply_that_comes_during_a_wait_is_reported(adapter, plant, strays):
    awake = threading.Event()
    adapter.exchange(1, [0, 0], PATIENCE)
    plant.delay, plant.reply = lambda: awake.wait(PATIENCE), {"cost": "ovf", "outputs": {"t": 99}}
    with pytest.raises(LinkError):
        adapter.exchange(2, [0, 0], 0.05)
    awake.set()
    wait_until(adapter, lambda: strays)
    assert strays == [({"t": 99.0}, math.inf)]


def test_duplicates_and_replies_with_no_seq_are_reported(strays):
    def answer(request):
        seqs = [None, request["seq"] + 1, request["seq"], request["seq"]]
        return [{"seq": seq, "cost": cost} for cost, seq in enumerate(seqs)]

    with (
        serving(answer, kind=zmq.ROUTER) as table,
        opened(table, report_stray=lambda outputs, cost: strays.append(cost)) as adapter,
    ):
        assert adapter.exchange(1, [0, 0], PATIENCE).cost == 2
        wait_until(adapter, lambda: len(strays) == 3)
    assert strays == [0, 1, 3]


@over([framed_rig])
def test_a_keep_alive_is_reported_and_never_moves_a_plant_that_has_left(table, plant, strays):
    with opened(table | {"keep_alive": 0.01}, report_stray=lambda *s: strays.append(s)) as adapter:
        adapter.exchange(1, [1, 2], PATIENCE)
        assert adapter.read_position(2, PATIENCE) == [1, 2]
        wait_until(adapter, lambda: strays)
        adapter.read_position(3, PATIENCE)
        plant.at = [7.0, 7.0]
        adapter.read_position(4, PATIENCE)
        adapter.wait(math.inf, 0.15)
        assert adapter.read_position(5, PATIENCE) == [7, 7]
    assert strays[0] == ({}, 1.0)


@over(REMOTE)
def test_requests_do_not_pile_up_at_a_slow_plant(adapter, plant):
    adapter.exchange(1, [0, 0], PATIENCE)
    plant.delay, sent = lambda: time.sleep(0.1), [[0, 0]]
    for seq in itertools.count(2):
        try:
            adapter.exchange(seq, [seq, 0], 0.03)
        except LinkError as error:
            sent += [[seq, 0]] * error.sent
            if not error.sent:
                assert "Raise [loop] timeout" in str(error)
                break
        assert seq < 300
    plant.delay = lambda: None
    adapter.exchange(seq + 1, [-1, 0], PATIENCE)
    assert plant.seen == [*sent, [-1, 0]]


@pytest.mark.parametrize("kind", ["zmq", "serial"])
def test_nothing_counts_as_sent_to_a_plant_that_is_absent(kind, tmp_path):
    where = {"connect": free_address()} if kind == "zmq" else {"port": str(tmp_path / "gone")}
    with opened({"type": kind, **where}) as adapter, pytest.raises(LinkError) as caught:
        adapter.exchange(1, [0, 0], 0.05)
    assert caught.value.sent is False


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux can claim an address")
@pytest.mark.parametrize("key", ["bind", "connect"])
def test_an_address_in_use_may_become_free(key):
    table = {"type": "zmq", key: free_address()}
    second = build(table)
    with opened(table), pytest.raises(Unavailable):
        second.open()
    second.open()
    second.close()


@over([framed_rig])
def test_a_serial_port_in_use_may_become_free(table):
    second = build(table)
    with opened(table), pytest.raises(Unavailable, match="in use"):
        second.open()
    second.open()
    assert second.exchange(1, [0, 0], PATIENCE).cost == 1
    second.close()


@pytest.mark.parametrize("address", ["tcp://notupyet0:5556", "ipc://notupyet0/plant.sock"])
def test_an_interface_or_a_folder_that_is_not_there_may_come(address):
    with pytest.raises(Unavailable, match="notupyet0"):
        build({"type": "zmq", "bind": address}).open()
