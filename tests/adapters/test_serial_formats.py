"""The serial wire formats, with no port."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from adapters import ReadingError, SetupError, Wiring
from adapters.links.text.replies import NumberParser
from adapters.links.text.settings import Query, TextSettings
from adapters.links.text.templates import Template
from adapters.serial_port import frames
from adapters.serial_port.framed import FramedAdapter, FramedConfig
from adapters.serial_port.frames import Frame
from adapters.serial_port.lines import LineSplitter
from reszo_online.limits import Limits
from tests.adapters.serial_rigs import sealed

finite = st.floats(allow_nan=False, allow_infinity=False)


def test_frames_have_the_published_form():
    assert frames.crc(b"123456789") == 0x29B1
    assert frames.encode(Frame("S", 7, frames.join_values([30.1, 2.5]))) == sealed("S,7,30.1,2.5")
    assert frames.decode(sealed("C,7,1.25").replace(b"F", b"f")) == Frame("C", 7, "1.25")
    assert frames.decode(b"\xff debug C,3, " + sealed("E,7,too, hot")) == Frame("E", 7, "too, hot")


@given(st.integers(0, 2**64), st.lists(finite, min_size=1, max_size=20))
def test_values_survive_a_frame(seq, values):
    frame = frames.decode(frames.encode(Frame("S", seq, frames.join_values(values))))
    assert (frame.seq, frames.split_values(frame.payload)) == (seq, values)


@given(st.text())
def test_any_error_text_makes_one_frame(text):
    (line,) = LineSplitter().feed(frames.encode(Frame("E", 1, text)))
    assert frames.decode(line).kind == "E"


def test_no_flipped_bit_makes_another_frame():
    good = sealed("C,71,-1.25e-3,40")
    for bit in range(8 * len(good)):
        bad = bytearray(good)
        bad[bit // 8] ^= 1 << bit % 8
        for line in LineSplitter().feed(bytes(bad) + b"\n"):
            assert frames.decode(line) in (None, frames.decode(good))


@pytest.mark.parametrize("payload", ["", "1_0", "١٢", "1,,2", "ovf", "0x10"])
def test_only_plain_numbers_are_values(payload):
    with pytest.raises(ValueError, match="not a number"):
        frames.split_values(payload)


@given(st.lists(st.lists(st.sampled_from(b"ab\r\n<>"), max_size=14).map(bytes), max_size=12))
def test_lines_do_not_depend_on_how_bytes_arrive(chunks):
    splitter, lines = LineSplitter(b"<>", limit=5), []
    for chunk in chunks:
        lines += splitter.feed(chunk)
        assert len(splitter.pending) <= 7
    assert lines == LineSplitter(b"<>", limit=5).feed(b"".join(chunks))


def template(text, bounds=()):
    return Template(text, Wiring(["v"], bounds=bounds))


@pytest.mark.parametrize(
    ("text", "value", "command", "sent", "grid"),
    [
        ("VOLT {v:.3f}\n", 1.23456, "VOLT 1.235\n", 1.235, 0.001),
        ("{{{v:+07.1f}}}", -0.0, "{+0000.0}", 0.0, 0.1),
        ("D{v:04d}", 41.6, "D0042", 42.0, 1.0),
        ("{v:X}", 255.0, "FF", 255.0, 1.0),
        ("{v}", 0.1 + 0.2, "0.30000000000000004", 0.1 + 0.2, None),
        ("{v:.16e}", 0.5, "5.0000000000000000e-01", 0.5, None),
        ("{v:.3e}", 12.3456, "1.235e+01", 12.35, 0.01),
        ("{v:g}", 2.5, "2.5", 2.5, 0.0001),
        ("{v:.1f} {v:.3f}", 1.2, "1.2 1.200", 1.2, 0.1),
    ],
)
def test_templates(text, value, command, sent, grid):
    made = template(text, [(-5.0, 100.0)])
    assert (made.render([np.float64(value)]), made.grids) == ((command, [sent]), [grid])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("{v.real}", "not an input"),
        ("{v[0]}", "not an input"),
        ("{}", "not an input"),
        ("{V}", "Did you mean 'v'"),
        ("{v!r}", "remove"),
        ("{v:{v}}", "no format"),
        ("{v:,.2f}", "no format"),
        ("{v:0<9d}", "no format"),
        ("{v:999999999f}", "no format"),
        ("{v", "literal brace"),
        ("VOLT 1", "never sets the input 'v'"),
        ("{v:.3e}", "both a min and a max"),
        ("{v:g}", "both a min and a max"),
        ("{v:.4}", "both a min and a max"),
    ],
)
def test_bad_templates(text, message):
    with pytest.raises(SetupError, match=message):
        template(text)


def allowed(low, high, grid, share):
    """A setpoint as the controller makes it, on the link's grid."""
    low, high, grid = np.array([low]), np.array([high]), np.array([grid])
    return Limits(low, high, np.array([np.inf]), grid).reach(low + share * (high - low), low, low)[
        0
    ]


spans = (st.floats(1e-9, 1e9), st.floats(-1, 0), st.floats(0, 1))


@given(st.sampled_from([".0f", ".3f", "d", ".3e", ".0E", "g", ".2g", ".4"]), *spans)
def test_a_template_changes_no_setpoint_on_its_grid(spec, high, below, share):
    made = template(f"{{v:{spec}}}", [(below * high, high)])
    value = allowed(below * high, high, made.grids[0], share)
    assert made.render([value])[1] == [pytest.approx(value, rel=1e-14, abs=1e-6 * made.grids[0])]


@given(*spans)
def test_float32_setpoints_are_exact_in_single_precision(high, below, share):
    wiring = Wiring(["v"], bounds=[(below * high, high)])
    (grid,) = FramedAdapter(FramedConfig(port="x", float32=True), wiring).resolution()
    value = float(allowed(below * high, high, grid, share))
    assert abs(float(np.float32(value)) - value) <= 1e-6 * grid < high * 2**-40


def test_float32_needs_bounds():
    with pytest.raises(SetupError, match="a min and a max for the input 'v'"):
        FramedAdapter(FramedConfig(port="x", float32=True), Wiring(["v"], bounds=[(0, math.inf)]))


def read(*lines, comma=False, name="cost", **keys):
    """The value of the last line, or None if it is not taken for a reply."""
    parser = NumberParser(name, Query(query="?", **keys), TextSettings(decimal_comma=comma))
    for line in lines:
        reply = parser.recognise(line)
        sample = reply and parser.read(reply)
    if sample and sample.problem:
        raise ReadingError(sample.problem)
    return sample and sample.value


@pytest.mark.parametrize(
    ("line", "cost"),
    [
        ("+1.234500E-03", 0.0012345),
        ("12.5 W", 12.5),
        ("-12.5dBm", -12.5),
        ("7", 7),
        (".5 W/m2", 0.5),
        ("CH1 12.5", 12.5),
        ("CH2:POW=-3 °C", -3),
        ("ST,+0012.5 g", 12.5),
        ("SCPI> 4e2", 400),
    ],
)
def test_replies(line, cost):
    assert read(line) == cost


@pytest.mark.parametrize(
    "line",
    [
        *("CH1", "CH 1 12.5", "1.5,2.5", "1,234.5", "1 234", "- 5", ">1000", "V12,5", "1.2.3"),
        *("ERROR 5", "ERR -113", '-113,"Undefined header"', "ACME,PM100,1.2", "OK", "info", "١٢"),
    ],
)
def test_lines_that_are_no_replies(line):
    assert read(line) is None


@pytest.mark.parametrize("line", ["9.9E37", "-9.9E+37", "+9.91000000E+37", "NAN", "-inf", "1e999"])
def test_over_range_is_no_reading(line):
    with pytest.raises(ReadingError, match="no reading"):
        read(line)


def test_a_decimal_comma_is_read_as_configured_or_refused():
    assert read("12,5 W", comma=True) == 12.5
    assert read("P 1,5E-3", pattern=r"P (\S+)", comma=True) == 0.0015
    with pytest.raises(ReadingError, match="set decimal_comma"):
        read("12,5 W")
    with pytest.raises(ReadingError, match="Remove decimal_comma"):
        read("1.250", comma=True)


@pytest.mark.parametrize(
    ("pattern", "line"),
    [
        (r"P=([\d.]+)", "P=12,5"),
        (r"P=([\d.]+).*", "P=12,5 W"),
        (r"([\d.]+) W", "12,5 W"),
        (r"([\d.]+)", "1.5E-3"),
        (r"P\D*([\d.]+)", "P=-1.5"),
        (r"(\d+)", "1.5"),
        (r".*(\d+)", "125"),
    ],
)
def test_a_pattern_never_cuts_a_number_short(pattern, line):
    with pytest.raises(ReadingError, match="more of a number"):
        read(line, pattern=pattern)


def test_patterns_pick_the_cost_and_the_outputs():
    assert read("12,5", pattern=r"^\d+,(\d+)") == 5
    assert read("1.5,2.5", pattern=r"[\d.]+$") == 2.5
    assert read("ERR 113", pattern=r"\d+") is None
    assert read("40;1.5", pattern=r"(?P<heat>.+);(.+)", name="heat") == 40
    with pytest.raises(SetupError, match="which group"):
        read("1", pattern="(.)(.)")


def test_units_are_converted_or_must_stay():
    assert read("2 W", "12.5 mW", unit="W") == pytest.approx(0.0125)
    assert read("12.5 µW", unit="mW") == pytest.approx(0.0125)
    assert read("2 MHz", unit="kHz") == 2000
    for line in ("2 MW", "2 dBm"):
        with pytest.raises(ReadingError, match="is not unit = 'W'"):
            read(line, unit="W")
    for pattern in (None, r"[\d.]+"):
        with pytest.raises(ReadingError, match=r"first was in 'mW'.*set 'unit'"):
            read("999 mW", "1.001 W", pattern=pattern)
    with pytest.raises(ReadingError, match="first was in ''"):
        read("999", "1.001k", pattern=r"[\d.]+")


def test_another_label_is_another_quantity():
    assert read("CH1 1.5", "CH2 2.5") is None


@given(st.text("0123456789+-.,eE CHW:=m", max_size=16))
def test_a_reply_gives_a_finite_number_or_nothing(line):
    try:
        reading = read(line)
    except ReadingError:
        return
    assert reading is None or math.isfinite(reading)
