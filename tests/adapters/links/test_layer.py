"""The signal layer's promises, whatever the link."""

import json
import math
import signal
import threading
from contextlib import suppress

import pytest

from adapters import LinkError, ReadingError, SetupError
from adapters.links import Sample, Secret
from reszo_online.config import ConfigError
from reszo_online.config.adapter import build_adapter
from tests.adapters.links.memory_link import DEVICES, Device, config_of, opened
from tests.adapters.serial_rigs import wait_for
from tests.support import require

LONG, SHORT = 20.0, 0.15  # timeouts: one that must not run out, and one that may
NAN = pytest.approx(math.nan, nan_ok=True)


def rig(a="", b="", c="", more=""):
    return f"""
    objective = {{ link = "meter", read = "power" }}
    inputs = [
        {{ name = "a", start = 0, min = 0, max = 9, link = "one", write = "a" {a} }},
        {{ name = "b", start = 0, min = 0, max = 9, link = "one", write = "b" {b} }},
        {{ name = "c", start = 0, min = 0, max = 9, link = "two", write = "c" {c} }},
    ]
    outputs = [{{ name = "heat", link = "meter", read = {{ tag = "heat", factor = 0.1 }} }}]
    [links]
    one.type = "memory"
    two.type = "memory"
    meter.type = "memory"
    {more}
    """


@pytest.fixture(autouse=True)
def devices():
    one, two = Device({"a": 0, "b": 0}), Device({"c": 0})
    meter = Device({"heat": 403, "power": lambda: one.values["a"] + two.values["c"]})
    DEVICES.update(one=one, two=two, meter=meter)
    return one, two, meter


def failure(call, kind, *arguments):
    with pytest.raises(kind) as caught:
        call(1, *arguments)
    return caught.value


def test_a_cycle_writes_on_every_link_and_then_reads():
    with opened(rig()) as adapter:
        reading = adapter.exchange(1, [1, 2, 4], LONG)
    assert (reading.cost, reading.outputs, reading.applied) == (5, {"heat": 40.3}, [1, 2, 4])


def test_factor_and_offset_go_both_ways(devices):
    scaled = '{ tag = "a", factor = -0.1, offset = 3 }'
    with opened(rig(f", read = {scaled}").replace('write = "a"', f"write = {scaled}")) as adapter:
        assert adapter.apply(1, [0.7, 0, 0], LONG) == [0.7, 0, 0]
    assert devices[0].values["a"] == pytest.approx(23)


def test_a_settled_setpoint_is_not_written_again(devices):
    with opened(rig(', read = "a"')) as adapter:
        adapter.apply(1, [1, 2, 3], LONG)
        assert [adapter.exchange(n, [1, 2, 3], LONG).applied for n in (2, 3)] == [[1, 2, 3]] * 2
    assert devices[0].log == [("a", 1), ("b", 2)]


def test_the_position_is_read_and_nothing_moves(devices):
    devices[0].values["b"] = 7
    with opened(rig(b=', read = "b"')) as adapter:
        assert adapter.readable() == [False, True, False]
        assert adapter.read_position(1, LONG) == [NAN, 7, NAN]
        devices[0].values["b"] = Sample(0.0, "INVALID")
        assert "link 'one', signal 'b': INVALID" in str(
            failure(adapter.read_position, ReadingError, LONG)
        )
    assert not devices[0].log


def test_a_clamped_and_a_refused_write_show(devices):
    one, two, _ = devices
    two.ceiling = 5
    with opened(rig()) as adapter:
        assert adapter.exchange(1, [1, 2, 8], LONG).applied == [1, 2, 5]
        one.refuses = ("a",)
        error = failure(adapter.exchange, ReadingError, [2, 3, 4], LONG)
    assert str(error) == "link 'one', signal 'a': write protected"
    assert (error.applied, error.sent) == ([NAN, 3, 4], [False, True, True])
    assert error.outputs == {"heat": 40.3}


def test_a_partial_write_is_accounted_for_and_the_trips_are_still_read(devices):
    devices[0].dies_at = "b"
    with opened(rig()) as adapter:
        error = failure(adapter.exchange, LinkError, [1, 2, 3], 0.6)
    assert str(error) == "link 'one', signal 'b': it has gone quiet"
    assert (error.applied, error.sent) == ([1, NAN, 3], [True] * 3)
    assert error.outputs == {"heat": 40.3}


def test_a_ramp_does_not_wait_for_a_link_that_is_down(devices):
    one, two, meter = devices
    one.dies_at, meter.dies_at = "a", "heat"
    with opened(rig()) as adapter:
        failure(adapter.apply, LinkError, [1, 1, 5], SHORT)
        for c in (4, 3, 2):  # with the whole wait, these would pass the suite's time limit
            error = failure(adapter.apply, LinkError, [2, 2, c], 1e5)
            wait_for(lambda c=c: two.values["c"] == c)
            assert error.applied == [NAN, NAN, c]
        assert error.sent == [False, False, True]
        one.dies_at = ""

        def arrives():
            with suppress(LinkError):
                return adapter.apply(2, [3, 3, 0], LONG)

        assert wait_for(arrives) == [3, 3, 0]
    assert {value for _, value in one.log} == {3}


def test_a_setpoint_that_was_given_up_is_not_written_after_a_slow_connection(devices):
    one, gate = devices[0], threading.Event()
    with opened(rig()) as adapter:
        one.dies_at = "a"
        failure(adapter.apply, LinkError, [1, 1, 1], SHORT)
        one.dies_at, one.connecting = "", gate.wait
        assert failure(adapter.apply, LinkError, [2, 2, 2], LONG).sent == [False, False, True]
        gate.set()
        wait_for(lambda: one.connections == 2)
    assert not one.log


def test_the_reading_waits_for_arrival_and_names_the_input_that_never_arrives(devices):
    one, _, meter = devices
    path = iter([0.0, 1.0, 2.0])
    one.values["at"] = lambda: meter.values.update(power=next(path, 2.96)) or meter.values["power"]
    with opened(rig(', read = "at", tolerance = 0.05')) as adapter:
        reading = adapter.exchange(1, [3, 0, 0], LONG)
        assert (reading.cost, reading.applied) == (2.96, [2.96, 0, 0])
        error = failure(adapter.exchange, ReadingError, [4, 0, 0], 0.6)
    assert "'a' has not arrived: it reads 2.96, and was set to 4" in str(error)
    assert error.applied == [2.96, 0, 0]


@pytest.mark.parametrize(
    ("sample", "kind", "words", "outputs"),
    [
        (Sample(900.0, "Uncertain", math.inf), ReadingError, "'heat': Uncertain", {}),
        (Sample(-math.inf, time=math.inf), ReadingError, "'heat': over range", {"heat": -math.inf}),
        (Sample(900.0, "retained", -math.inf), LinkError, "the last was retained", {}),
    ],
)
def test_a_bad_or_stale_value_is_no_reading(devices, sample, kind, words, outputs):
    devices[2].values["heat"] = sample
    with opened(rig()) as adapter:
        error = failure(adapter.exchange, kind, [1, 2, 3], 0.5)
        assert adapter.apply(2, [0, 0, 0], LONG) == [0, 0, 0]
    assert words in str(error)
    assert (error.outputs, error.cost, error.applied) == (outputs, 4, [1, 2, 3])


def test_a_write_that_nothing_confirms_needs_a_read_after_it(devices):
    two = devices[1]
    two.confirms, two.values["flow"] = False, 8
    with pytest.raises(ConfigError, match="link 'two': nothing would show"):
        build_adapter(config_of(rig()))
    assumed = build_adapter(config_of(rig(more="two.assume_delivery = true")))
    assert "nothing confirms" in assumed.hazards()[0]
    flow = 'outputs = [{ name = "flow", link = "two", read = "flow" }, '
    with opened(rig().replace("outputs = [", flow)) as adapter:
        assert adapter.apply(1, [1, 2, 3], LONG) == [1, 2, 3]
        assert adapter.strays == [({"flow": 8}, None)]
        two.dies_at = "flow"
        error = failure(adapter.apply, LinkError, [1, 2, 4], 0.5)
    assert (error.applied, error.sent) == ([1, 2, NAN], [True] * 3)


def test_a_late_value_goes_to_the_trips_and_to_no_later_setpoint(devices):
    meter, gate = devices[2], threading.Event()
    meter.values["heat"] = lambda: gate.wait() and 2000
    with opened(rig()) as adapter:
        failure(adapter.exchange, LinkError, [1, 0, 0], 0.4)
        meter.values["heat"] = 400
        gate.set()
        wait_for(lambda: adapter.wait(0, 0) or adapter.strays)
        assert adapter.strays[0][0] == {"heat": 200}
        assert adapter.exchange(2, [2, 0, 0], LONG).outputs == {"heat": 40}


def test_an_interruption_frees_the_link_at_once(devices):
    require(hasattr(signal, "pthread_kill"), "POSIX signals")
    one = devices[0]
    one.values["at"] = lambda: signal.pthread_kill(main, signal.SIGINT) or stall()

    def stall():
        one.values["at"] = lambda: one.values["a"] if one.values["a"] != 5 else 0
        return 0

    main = threading.get_ident()
    with opened(rig(', read = "at", tolerance = 0.1')) as adapter:
        with pytest.raises(KeyboardInterrupt):
            adapter.exchange(1, [5, 0, 0], 1e5)
        assert adapter.apply(2, [1, 0, 0], LONG) == [1, 0, 0]


def test_a_library_error_is_a_link_error(devices):
    with opened(rig()) as adapter:
        devices[2].values["heat"] = lambda: 1 / 0
        error = failure(adapter.exchange, LinkError, [0, 0, 0], LONG)
    assert "link 'meter', signals 'heat', 'cost': ZeroDivisionError" in str(error)


def test_the_devices_limits_are_compared_with_the_configs(devices):
    devices[1].limits = (0, 5)
    with pytest.raises(SetupError, match="link 'two': the device takes 'c' only from 0 to 5"):  # noqa: SIM117
        with opened(rig()):
            pass


def test_closing_ends_the_threads():
    with opened(rig()) as adapter:
        adapter.exchange(1, [0, 0, 0], LONG)
        threads = [thread for thread in threading.enumerate() if thread.name == "link two"]
    assert threads
    wait_for(lambda: not any(thread.is_alive() for thread in threads))


def test_a_secret_stays_out_of_the_settings_and_the_errors(tmp_path, monkeypatch):
    monkeypatch.setenv("PLC_PASSWORD", "hunter2")
    config = config_of(rig(more='two.password = { env = "PLC_PASSWORD" }'))
    assert "hunter2" not in json.dumps(config.settings())
    assert config.adapter.links["two"].settings.password.reveal(tmp_path) == "hunter2"
    for encoding in ("utf-8", "utf-8-sig", "utf-16"):
        (tmp_path / "key").write_text("swordfish\r\n", encoding=encoding)
        assert Secret(file="key").reveal(tmp_path) == "swordfish"
    with pytest.raises(ConfigError, match="keep it out of the config") as caught:
        config_of(rig(more='two.password = "hunter2"'))
    assert "hunter2" not in str(caught.value)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('link = "two"', 'link = "tow"', "'c' link: 'tow' is not in .links.. Did you mean 'two'"),
        ('link = "two", ', "", "'c' link: is missing. Choose from: one, two, meter"),
        (', write = "c"', "", "'c' write: is missing"),
        ('write = "c"', "write = 3", "'c' write: must be text in quotes, or a table"),
        ('tag = "heat"', 'tog = "heat"', "'heat' read tog: unknown key. Did you mean 'tag'"),
        ('write = "b"', 'write = "a"', "'a' and 'b' have the same 'write'"),
        ("factor = 0.1", "factor = 0", "read factor: must not be 0"),
        ('two.type = "memory"', 'two.type = "modbuss"', "Did you mean 'modbus'"),
        ('two.type = "memory"', "two = 3", "must be a table"),
        ('link = "two"', 'link = "one"', "links.two.: no signal uses it"),
        ("[links]", '[adapter]\ntype = "zmq"\n[links]', "stands in place of .adapter."),
        ('link = "meter", read = "power"', "", "nothing gives the cost"),
    ],
)
def test_bad_configs(old, new, message):
    with pytest.raises(ConfigError, match=message):
        build_adapter(config_of(rig().replace(old, new)))
