"""What the real adapters learn of a simulated plant's position, over both links."""

import math
import sys
from contextlib import closing, contextmanager

import pytest

from adapters import ReadingError
from adapters.serial_port.plant import PtyPlantEnd
from adapters.zeromq.plant import ZmqPlantEnd
from sim.faults import Faults
from sim.imperfections import Imperfections
from sim.plants import SolarPanel
from sim.responder import Responder
from sim.server import Server
from tests.adapters.rigs import PATIENCE, opened, repeating
from tests.support import require

both = pytest.mark.parametrize("kind", ["zmq", "serial"])


@contextmanager
def linked(kind, source, strays=None, **flaws):
    require(kind == "zmq" or sys.platform != "win32", "pseudo-terminals")
    strays = [] if strays is None else strays
    with closing(ZmqPlantEnd("tcp://127.0.0.1:*") if kind == "zmq" else PtyPlantEnd()) as end:
        server = Server(end, Responder(source, Imperfections(**flaws), 0), Faults({}))
        table = {"type": kind, "connect" if kind == "zmq" else "port": end.address}
        wiring = {"outputs": ["t"], "report_stray": lambda *seen: strays.append(seen)}
        with repeating(server.step), opened(table | {"readback": True}, ["a"], **wiring) as link:
            yield link


@both
def test_a_read_gives_the_start_then_the_setpoint_and_takes_no_cycle(kind):
    with linked(kind, SolarPanel(), dead_time=1) as link:
        assert link.read_position(1, PATIENCE) == SolarPanel().start.tolist()
        assert link.read_position(2, PATIENCE) == SolarPanel().start.tolist()
        assert link.exchange(3, [41.0], PATIENCE).cost == SolarPanel().cost(SolarPanel().start)
        assert link.read_position(4, PATIENCE) == [41.0]


@both
@pytest.mark.parametrize("result", [math.nan, math.inf, None, {"outputs": {"t": 1}}])
def test_a_function_with_no_cost_has_taken_its_setpoint(kind, result):
    with linked(kind, lambda x: result) as link:
        with pytest.raises(ReadingError) as caught:
            link.exchange(1, [2.0], PATIENCE)
        assert caught.value.applied == link.read_position(2, PATIENCE) == [2.0]


@both
def test_an_error_confirms_nothing_and_its_measurements_reach_the_trips(kind):
    def plant(x):
        return {"error": "too hot", "cost": math.inf, "outputs": {"t": 99}} if x[0] else 1.0

    strays = []
    with linked(kind, plant, strays) as link:
        link.exchange(1, [0.0], PATIENCE)
        with pytest.raises(ReadingError, match="too hot") as caught:
            link.exchange(2, [2.0], PATIENCE)
        with pytest.raises(ReadingError, match="--readback"):
            link.read_position(3, PATIENCE)
    error = caught.value
    assert error.applied is None
    assert ({"t": 99.0}, math.inf) in [*strays, (error.outputs, error.cost)]


def test_drift_does_not_show_in_the_position_of_a_refusal():
    with linked("zmq", lambda x: {"error": "no", "applied": x}, drift=1, drift_period=8) as link:
        for seq in (1, 2, 3):
            with pytest.raises(ReadingError) as caught:
                link.exchange(seq, [2.0], PATIENCE)
            assert caught.value.applied == pytest.approx([2.0])
