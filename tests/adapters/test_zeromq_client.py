import math
import sys
import threading
from contextlib import suppress

import pytest
import zmq

from adapters import LinkError, Reading, ReadingError, SetupError
from adapters.plant_end import Absent
from adapters.zeromq.codec import MAX_MESSAGE
from adapters.zeromq.plant import ZmqPlantEnd
from tests.adapters.rigs import PATIENCE, free_address, opened, peer, repeating, serving, summing
from tests.support import free_port


def recording(seen):
    def answer(request):
        seen.append(request["seq"])
        return summing(request)

    return answer


def test_the_wire_format():
    requests = []

    def answer(request):
        requests.append(request)
        return [{"seq": 7, "cost": 1.25, "outputs": {"t": 3}, "applied": [30, 2.5], "new": [{}]}]

    with serving(answer) as table, opened(table) as link:
        assert link.exchange(7, [30.1, 2.5], PATIENCE) == Reading(1.25, {"t": 3.0}, [30.0, 2.5])
    assert requests == [{"seq": 7, "setpoint": [30.1, 2.5]}]


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"cost": math.nan}, "nan"),
        ({"cost": None}, "None"),
        ({"cost": "1.5"}, "'1.5', not a finite number"),
        ({"cost": True}, "True"),
        ({"cost": 10**400}, "not a finite number"),
        ({"Cost": 1}, "no 'cost'.*Cost"),
        ({"cost": 1, "error": "lamp\noff" + "!" * 9999}, r"lamp off!{1,300}\.\.\.$"),
        ({"cost": 1, "applied": [1]}, "needs 2"),
        ({"cost": 1, "applied": [1, None]}, "finite numbers"),
        ({"cost": 1, "outputs": [4]}, "map names"),
    ],
)
def test_an_unusable_reply_is_a_reading_error(fields, message):
    with (
        serving(lambda request: [{"seq": request["seq"], **fields}]) as table,
        opened(table) as link,
        pytest.raises(ReadingError, match=message),
    ):
        link.exchange(1, [0.0, 0.0], PATIENCE)


def test_only_the_matching_reply_counts():
    def answer(request):
        seq, (right,) = request["seq"], summing(request)
        wrong = [{"seq": other, "cost": -1} for other in (seq - 1, seq + 1, True, None)]
        return [b"", b"{", *wrong, right, right, {"seq": seq, "error": "again"}]

    with serving(answer, kind=zmq.ROUTER) as table, opened(table) as link:
        assert [link.exchange(i, [i, 0], PATIENCE).cost for i in range(1, 30)] == [*range(1, 30)]


@pytest.mark.parametrize(
    ("replies", "message"),
    [
        ([], "no reply from"),
        ([b"1,5"], "is not JSON"),
        ([{"cost": 1}], "does not repeat the request's 'seq'"),
        ([{"seq": 0, "cost": 1}], "another 'seq'"),
        ([b" " * (MAX_MESSAGE + 1)], "limit of 1 MiB"),
    ],
)
def test_a_failed_exchange_says_why_and_the_next_one_works(replies, message):
    with (
        serving(lambda r: replies if r["seq"] == 2 else summing(r), kind=zmq.ROUTER) as table,
        opened(table) as link,
    ):
        link.exchange(1, [0, 0], PATIENCE)
        with pytest.raises(LinkError, match=message):
            link.exchange(2, [0, 0], 0.5)
        assert link.exchange(3, [1, 2], PATIENCE).cost == 3


def test_a_reply_at_the_size_limit_is_read():
    reply = b'{"seq": 1, "cost": 2}'.ljust(MAX_MESSAGE)
    with serving(lambda request: [reply]) as table, opened(table) as link:
        assert link.exchange(1, [0, 0], PATIENCE).cost == 2


def test_a_flood_does_not_stretch_the_timeout():
    enough = threading.Event()

    def flood(request):
        while not enough.is_set():
            yield {"seq": 0, "cost": 1}

    with serving(flood, kind=zmq.ROUTER) as table, opened(table) as link:
        with pytest.raises(LinkError):
            link.exchange(1, [0, 0], 0.2)
        enough.set()


def test_a_plant_that_starts_late_or_comes_back_gets_no_old_setpoint():
    address = free_address()
    with opened({"type": "zmq", "connect": address}) as link:
        for first in (10, 20, 30):
            for seq in range(first - 5, first):
                with pytest.raises(LinkError, match=address):
                    link.exchange(seq, [0, 0], 0.02)
            seen = []
            with serving(recording(seen), address):
                assert link.exchange(first, [first, 0], PATIENCE).cost == first
            assert seen == [first]


def test_a_busy_plant_gets_setpoints_in_order_and_ends_at_the_last():
    seen, awake = [], threading.Event()

    def answer(request):
        if request["seq"] == 2:
            awake.wait(PATIENCE)
        return recording(seen)(request)

    with serving(answer) as table, opened(table) as link:
        link.exchange(1, [0, 0], PATIENCE)
        for seq in range(2, 9):
            with suppress(LinkError):
                link.exchange(seq, [seq, 0], 0.01)
        awake.set()
        assert link.exchange(9, [9, 0], PATIENCE).cost == 9
    assert seen == [*range(1, 10)]


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux can claim an address")
@pytest.mark.parametrize(
    ("first", "second"),
    [("tcp://127.0.0.1:{port}", "localhost:{port}"), ("ipc://plant", "ipc://{folder}/here/plant")],
)
def test_one_address_is_claimed_however_it_is_spelt(tmp_path, first, second):
    (tmp_path / "here").symlink_to(tmp_path)
    names = {"port": free_port(), "folder": tmp_path}
    first, second = ({"type": "zmq", "connect": text.format(**names)} for text in (first, second))
    with opened(first, folder=tmp_path), opened({"type": "zmq", "connect": free_address()}):  # noqa: SIM117
        with pytest.raises(SetupError, match="another controller"), opened(second):
            pass


@pytest.fixture
def end():
    end = ZmqPlantEnd("tcp://127.0.0.1:*")
    yield end
    end.close()


def test_the_plants_end_serves_the_adapter(end):
    def turn():
        if request := end.receive(0.01):
            seq = request.seq
            replies = [
                end.encode_reading(seq, 1.5, {"t": 2}, request.setpoint),
                end.encode_error(seq, "half a pair \ud800"),
                *(end.encode_reading(seq, cost) for cost in (math.nan, None, "x", Absent.COST)),
            ]
            end.send(request, replies[seq])

    with repeating(turn), opened({"type": "zmq", "connect": end.address}) as link:
        assert link.exchange(0, [3, 4], PATIENCE) == Reading(1.5, {"t": 2.0}, [3.0, 4.0])
        for seq in range(1, 6):
            with pytest.raises(ReadingError):
                link.exchange(seq, [0, 0], PATIENCE)


def test_the_plants_end_answers_a_plain_req_socket_even_when_it_talks_nonsense(end):
    with peer(zmq.REQ) as socket:
        socket.connect(end.address)
        socket.send_json({"seq": 1, "setpoint": ["high"]})
        assert end.receive(PATIENCE) is None
        assert "setpoint" in socket.recv_json()["error"]
        socket.send_json({"seq": 2, "setpoint": 4})
        request = end.receive(PATIENCE)
        assert (request.seq, request.setpoint) == (2, [4.0])
    end.send(request, b"to one who has gone")


def test_an_address_in_use_is_refused(end):
    with pytest.raises(SetupError, match=r"in use.*Stop the program"):
        ZmqPlantEnd(end.address)


@pytest.mark.skipif(not zmq.has("ipc"), reason="no ipc on this system")
def test_binding_an_ipc_path_destroys_nothing(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "notes").write_text("mine")
    first = ZmqPlantEnd("ipc://plant")
    for taken in ("ipc://plant", "ipc://notes"):
        with pytest.raises(SetupError, match="in use"):
            ZmqPlantEnd(taken)
    first.close()
    ZmqPlantEnd("ipc://plant").close()
    assert (tmp_path / "notes").read_text() == "mine"
