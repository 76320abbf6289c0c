"""Each fault, as a bare ZeroMQ peer sees it."""

import io
import json
import math
from collections import Counter
from contextlib import closing

import pytest
import zmq

from adapters.zeromq.plant import ZmqPlantEnd
from sim.faults import Fault, Faults
from sim.imperfections import Imperfections
from sim.plants import SolarPanel
from sim.responder import Responder
from sim.server import Server


class Scripted(Faults):
    def __init__(self, *faults):
        super().__init__({}, late_by=5.0)
        self.script = list(faults)

    def draw(self):
        return self.script.pop(0) if self.script else None


class Bench:
    def __init__(self, end, peer):
        self.end, self.peer = end, peer
        self.now, self.log, self.seq = 0.0, io.StringIO(), 0

    def serve(self, *faults, source=lambda x: 2 * x[0], **flaws):
        responder = Responder(source, Imperfections(**flaws), 0)
        self.server = Server(self.end, responder, Scripted(*faults), self.log, lambda: self.now)

    def send(self, *setpoint):
        self.seq += 1
        request = {"seq": self.seq, "setpoint": setpoint or [self.seq]}
        self.peer.send_multipart([b"", json.dumps(request).encode()])
        while len(self.entries()) < self.seq:
            self.server.step()

    def raw(self):
        return self.peer.recv_multipart()[-1]

    def reply(self):
        return json.loads(self.raw())

    def entries(self):
        return [json.loads(line) for line in self.log.getvalue().splitlines()]


@pytest.fixture
def bench():
    end = ZmqPlantEnd("tcp://127.0.0.1:*")
    with closing(end), zmq.Context() as context, context.socket(zmq.DEALER) as peer:
        peer.linger, peer.rcvtimeo = 0, 20_000
        peer.connect(end.address)
        yield Bench(end, peer)


@pytest.mark.parametrize(
    ("fault", "order"),
    [
        (None, [1, 2, 3]),
        (Fault.IGNORE, [2, 3]),
        (Fault.LOSE, [2, 3]),
        (Fault.DUPLICATE, [1, 1, 2, 3]),
        (Fault.REORDER, [2, 1, 3]),
    ],
)
def test_delivery(bench, fault, order):
    bench.serve(fault)
    for _ in range(3):
        bench.send()
    assert [bench.reply() for _ in order] == [{"seq": seq, "cost": 2 * seq} for seq in order]
    cost = None if fault is Fault.IGNORE else 2
    assert bench.entries()[0] == {"seq": 1, "setpoint": [1], "cost": cost, "fault": fault}


def test_a_late_reply_holds_no_other_up(bench):
    bench.serve(Fault.LATE)
    for bench.now in (0.0, 4.9, 5.0):
        bench.send()
    assert [bench.reply()["seq"] for _ in range(3)] == [2, 1, 3]


@pytest.mark.parametrize(
    ("fault", "fields"),
    [
        (Fault.NAN_COST, {"cost": pytest.approx(math.nan, nan_ok=True)}),
        (Fault.NULL_COST, {"cost": None}),
        (Fault.STRING_COST, {"cost": "overload"}),
        (Fault.MISSING_COST, {}),
        (Fault.ERROR, {"error": "injected fault"}),
    ],
)
def test_bad_costs(bench, fault, fields):
    bench.serve(fault)
    bench.send()
    assert bench.reply() == {"seq": 1, **fields}


def test_a_malformed_reply_is_no_json_wherever_it_is_cut(bench):
    bench.serve(*[Fault.MALFORMED] * 17, source=lambda x: x[0])
    for digits in range(17):
        bench.send(round(math.pi, digits))
        with pytest.raises(json.JSONDecodeError):
            bench.reply()


def test_an_oversize_reply_is_sound_but_for_its_size(bench):
    bench.serve(Fault.OVERSIZE)
    bench.send()
    data = bench.raw()
    assert len(data) > bench.end.reply_limit
    assert json.loads(data)["cost"] == 2


def test_outputs_are_reported_and_a_wrong_size_is_explained(bench):
    bench.serve(source=SolarPanel())
    bench.send(1, 2)
    bench.send(30)
    assert "takes 1 inputs, not 2" in bench.reply()["error"]
    reply = bench.reply()
    assert reply["cost"] == pytest.approx(30 * reply["outputs"]["current"])


def test_a_function_that_raises_gives_an_error_reply(bench):
    bench.serve(source=lambda x: 1 / int(x[0]))
    bench.send(0)
    bench.send(4)
    assert "ZeroDivisionError" in bench.reply()["error"]
    assert bench.reply()["cost"] == 0.25


def test_imperfections_wrap_a_function(bench):
    bench.serve(source=lambda x: {"cost": x[0], "applied": x}, jump=0.5, jump_every=1)
    bench.send(3)
    bench.send(3)
    home, moved = bench.reply(), bench.reply()
    assert (home["cost"], abs(moved["cost"] - 3)) == (3, 0.5)
    assert home["applied"] == moved["applied"] == [3]


def test_faults_are_seeded_and_get_their_shares():
    def draws(seed):
        faults = Faults({Fault.LOSE: 0.1, Fault.ERROR: 0.3, Fault.LATE: 0}, seed=seed)
        return [faults.draw() for _ in range(5000)]

    assert draws(1) == draws(1) != draws(2)
    expected = {Fault.LOSE: 500, Fault.ERROR: 1500, None: 3000}
    assert Counter(draws(1)) == pytest.approx(expected, rel=0.15)
