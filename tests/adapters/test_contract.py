"""What the controller relies on, checked on every adapter through a real link."""

import importlib
import itertools
import math
import pkgutil
import sys
import threading
import time
import types
from contextlib import contextmanager, suppress

import pytest
import zmq
from pydantic import ValidationError

import adapters
from adapters import Adapter, LinkError, ReadingError, SetupError
from adapters.formula import FormulaAdapter
from adapters.links.layer import LinksAdapter, SignalLayer
from adapters.registry import adapter_class
from tests.adapters.fmu_model import build_fmu
from tests.adapters.plug_in import installed
from tests.adapters.rigs import PATIENCE, build, free_address, opened, peer, repeating, serving
from tests.adapters.serial_rigs import framed_rig, text_rig
from tests.support import require_tool


class Plant:
    """Its cost tells which setpoint it was measured at."""

    def __init__(self):
        self.seen, self.broken, self.awake = [], False, threading.Event()
        self.awake.set()

    def __call__(self, setpoint):
        self.awake.wait(PATIENCE)
        self.seen.append(list(setpoint))
        return math.nan if self.broken else cost(setpoint)


def cost(setpoint):
    return 10 * setpoint[0] - setpoint[1]


@contextmanager
def zmq_rig(plant, tmp_path):
    with serving(lambda r: [{"seq": r["seq"], "cost": plant(r["setpoint"])}]) as table:
        yield table


@contextmanager
def cosimulation_rig(plant, tmp_path):
    address, request = free_address(), {"time": 0.0, "cost": 0.0}
    with peer(zmq.REQ, reconnect_ivl=10) as socket:
        socket.connect(address)
        socket.send_json(request)

        def turn():
            if socket.poll(10):
                reply = socket.recv_json()
                request.update(time=request["time"] + 0.01, cost=plant([reply["a"], reply["b"]]))
                socket.send_json(request)

        with repeating(turn):
            yield {"type": "zmq", "bind": address}


@contextmanager
def shared(plant):
    """Lets code that is loaded from a file reach the plant."""
    sys.modules["contract_plant"] = types.SimpleNamespace(plant=plant)
    try:
        yield
    finally:
        del sys.modules["contract_plant"]


@contextmanager
def python_rig(plant, tmp_path):
    (tmp_path / "plant.py").write_text("from contract_plant import plant\n")
    with shared(plant):
        yield {"type": "python", "function": f"{tmp_path / 'plant.py'}:plant"}


@contextmanager
def plug_in_rig(plant, tmp_path):
    with shared(plant), installed(tmp_path):
        yield {"type": "knob", "gain": 1.0}


@contextmanager
def fmu_rig(plant, tmp_path):
    # With next to no lag, the reactor's temperature is 20 + 10 power - stirrers.
    yield {
        "type": "fmu",
        "path": str(build_fmu(tmp_path)),
        "step": 0.01,
        "inputs": {"a": "heater.power", "b": "stirrers"},
        "cost": {"reactor.T": 1.0, "end": -20 / 1e99},
        "parameters": {"reactor.tau": 1e-9},
    }


@contextmanager
def command_rig(plant, tmp_path):
    yield {"type": "command", "command": [require_tool("awk"), "BEGIN { print 10 * {a} - {b} }"]}


REMOTE = [zmq_rig, cosimulation_rig, framed_rig, text_rig]
SCRIPTED = [*REMOTE, python_rig, plug_in_rig]  # the test's own plant is behind these
ALL = [*SCRIPTED, fmu_rig, command_rig]


def over(rigs):
    return pytest.mark.parametrize("table", rigs, indirect=True, ids=lambda rig: rig.__name__)


@pytest.fixture
def plant():
    return Plant()


@pytest.fixture
def table(request, plant, tmp_path):
    with request.param(plant, tmp_path) as table:
        yield table
        plant.awake.set()


@pytest.fixture
def adapter(table):
    with opened(table) as adapter:
        yield adapter


def test_every_built_in_adapter_has_a_rig(plant, tmp_path):
    rigged = set()
    for rig in ALL:
        with rig(plant, tmp_path) as table:
            rigged.add(adapter_class(table))
    for module in pkgutil.walk_packages(adapters.__path__, "adapters."):
        importlib.import_module(module.name)
    kinds = {*Adapter.__subclasses__(), *SignalLayer.__subclasses__()}
    built_in = {kind for kind in kinds if kind.__module__.startswith("adapters.")}
    # These have no [adapter] table. links/test_promises.py and test_formula.py cover them.
    built_in -= {SignalLayer, LinksAdapter, FormulaAdapter}
    assert built_in and built_in <= rigged


@over(ALL)
def test_each_reading_is_of_its_own_setpoint(adapter):
    for seq, setpoint in enumerate([[1.5, 2.0], [1.5, 2.0], (-0.25, 3.0), [0.0, -1.0]]):
        reading = adapter.exchange(seq, setpoint, PATIENCE)
        assert type(reading.cost) is float
        assert reading.cost == pytest.approx(cost(setpoint), abs=1e-5)


@over(ALL)
def test_seq_may_jump_and_grow_large(adapter):
    for seq in (7, 70_000, 2**31 + 5):
        assert adapter.exchange(seq, [seq % 9, 0.0], PATIENCE).cost == pytest.approx(seq % 9 * 10)


@over(ALL)
def test_apply_then_settle_then_read(adapter):
    adapter.apply(1, [2.0, 1.0], PATIENCE)
    until = adapter.now() + 0.05
    while adapter.now() < until:
        adapter.wait(until, PATIENCE)
    assert adapter.exchange(2, [2.0, 1.0], PATIENCE).cost == pytest.approx(19.0)


@over(ALL)
def test_an_idle_wait_ends_at_its_timeout(adapter):
    adapter.exchange(1, [1.0, 1.0], PATIENCE)
    before, started = adapter.now(), time.monotonic()
    adapter.wait(math.inf, 0.05)
    assert 0.04 < time.monotonic() - started < PATIENCE
    assert before <= adapter.now() < math.inf


class Interrupt(BaseException):
    pass


@contextmanager
def interrupted_at(count):
    """Raises into the adapters' code at the line that has so many before it."""
    lines, before = itertools.count(), sys.gettrace()

    def trace(frame, event, argument):
        if event == "line" and next(lines) == count:
            raise Interrupt
        return trace if frame.f_code.co_filename.startswith(adapters.__path__[0]) else None

    sys.settrace(trace)
    try:
        yield
    finally:
        sys.settrace(before)


@over([zmq_rig, cosimulation_rig, framed_rig, python_rig, fmu_rig, command_rig])
@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
def test_an_interruption_at_any_line_leaves_the_link_usable(adapter):
    adapter.exchange(0, [0.0, 0.0], PATIENCE)
    for count in itertools.count():
        with suppress(Interrupt), interrupted_at(count):
            adapter.exchange(2 * count + 1, [1.0, 2.0], PATIENCE)
            adapter.wait(adapter.now() + 0.002, PATIENCE)
            break
        assert adapter.exchange(2 * count + 2, [3.0, 1.0], PATIENCE).cost == pytest.approx(29.0)
    assert count > 10


@over(ALL)
def test_a_fitting_config_has_no_hazards_and_is_not_asked_its_position(table):
    adapter = build(table, bounds=[(0.0, 5.0)] * 2, units=["", ""])
    assert (adapter.hazards(), list(adapter.readable())) == ([], [False, False])


@over([cosimulation_rig, fmu_rig])
def test_a_simulator_that_is_not_asked_needs_every_start(table):
    with pytest.raises(SetupError, match="'b' needs a 'start'"):
        build(table, start=[1.0, math.nan])


@over([cosimulation_rig, fmu_rig])
def test_every_step_of_a_simulator_is_returned_or_reported(table):
    costs = []
    with opened(table, start=[0.0, 0.0], report_stray=lambda _, cost: costs.append(cost)) as link:
        link.apply(1, [1.0, 0.0], PATIENCE)
        del costs[:]
        for _ in range(50):
            link.wait(link.now() + 0.03, PATIENCE)
            assert costs == pytest.approx([10.0] * 3)  # whatever the rounding of 0.01 + 0.01 + 0.01
            del costs[:]
        link.exchange(2, [2.0, 0.0], PATIENCE)
        assert costs == []


@over(ALL)
def test_resolution_has_an_entry_per_input(adapter):
    grids = adapter.resolution()
    assert len(grids) == 2
    assert all(grid is None or grid > 0 for grid in grids)


@over(ALL)
def test_a_misspelt_key_is_refused(table):
    with pytest.raises(ValidationError, match="no_such_key"):
        build({**table, "no_such_key": 1})


@over(ALL)
def test_building_claims_nothing_and_closing_releases_the_link(table, plant):
    unopened = build(table)
    assert isinstance(unopened, Adapter)
    with opened(table) as adapter:
        assert plant.seen == []
    adapter.close()
    unopened.close()
    with opened(table) as adapter:
        assert adapter.exchange(1, [1.0, 0.0], PATIENCE).cost == pytest.approx(10.0)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux can claim an address")
@over(REMOTE)
def test_a_second_controller_is_refused_and_the_first_goes_on(adapter, table):
    with pytest.raises(SetupError, match="controller"), opened(table):
        pass
    assert adapter.exchange(1, [1.0, 0.0], PATIENCE).cost == 10.0


@over(SCRIPTED)
def test_a_nan_is_no_reading_and_the_link_goes_on(adapter, plant):
    plant.broken = True
    with pytest.raises(ReadingError):
        adapter.exchange(1, [1.0, 1.0], PATIENCE)
    plant.broken = False
    assert adapter.exchange(2, [2.0, 1.0], PATIENCE).cost == 19.0


@over(REMOTE)
def test_a_late_answer_is_never_credited_to_a_later_setpoint(adapter, plant):
    adapter.exchange(1, [1.0, 0.0], PATIENCE)
    plant.awake.clear()
    with pytest.raises(LinkError):
        adapter.exchange(2, [2.0, 0.0], 0.2)
    threading.Timer(0.05, plant.awake.set).start()
    costs = {}
    for seq in range(3, 7):
        with suppress(LinkError):
            costs[seq] = adapter.exchange(seq, [float(seq), 0.0], 2.0).cost
    assert costs and all(value == 10.0 * seq for seq, value in costs.items())
    assert plant.seen == sorted(plant.seen)


@over(REMOTE)
def test_closing_does_not_wait_for_a_hung_plant(adapter, plant):
    adapter.exchange(1, [1.0, 0.0], PATIENCE)
    plant.awake.clear()
    with pytest.raises(LinkError):
        adapter.exchange(2, [2.0, 0.0], 0.1)
    adapter.close()
    assert [2.0, 0.0] not in plant.seen  # it is hanging still
