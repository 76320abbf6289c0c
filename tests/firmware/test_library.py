"""The Arduino library, as a binary on an emulated ATmega328P."""

import itertools
import re
import subprocess
from contextlib import closing

import numpy as np
import pytest
import serial

from adapters import ReadingError, Wiring
from adapters.serial_port.framed import FramedAdapter, FramedConfig
from tests.adapters.serial_rigs import sealed, wait_for
from tests.firmware.probe import SAFE, WATCHDOG_MS, applied
from tests.support import ROOT

NAMES = [f"x{i}" for i in range(12)]
LONG = 30.0


@pytest.fixture
def board(uno):
    board = uno("probe")
    wait_for(lambda: applied(board))
    return board


def link(board):
    return closing(FramedAdapter(FramedConfig(port=board.port), Wiring(NAMES, NAMES)))


def frame(seq, first, second="0"):
    return sealed(",".join([f"S,{seq},{first},{second}", *["0"] * 10]))


def test_it_uses_no_heap_and_leaves_room(build):
    elf = build("probe")
    symbols = subprocess.check_output(["avr-nm", elf], text=True).split()
    assert not {"malloc", "realloc", "free"} & set(symbols)
    flash, data, zeroed = map(int, subprocess.check_output(["avr-size", elf]).split()[6:9])
    assert flash < 32768 / 3
    assert data + zeroed < 2048 / 2


def test_the_manuals_sketch_answers(uno, tmp_path):
    (code,) = re.findall(r"```cpp\n(.*?)```", (ROOT / "docs/firmware.md").read_text(), re.DOTALL)
    (tmp_path / "Least.ino").write_text(code)
    config = FramedConfig(port=uno(tmp_path / "Least.ino").port, boot_time=0.5)
    with closing(FramedAdapter(config, Wiring(["pin9"]))) as adapter:
        far, near = (adapter.exchange(x, [x], LONG).cost for x in (50, 170))
    assert near > 3 * far > 0


def test_floats_survive_the_trip_over_the_whole_range(board):
    rng = np.random.default_rng(1)
    tiny, huge = 2.0**-149, float(np.finfo(np.float32).max)
    edges = [0, tiny, tiny * 0.49, tiny * 0.51, 2.0**-126, huge, -huge, 1e-300, 1e9, 0.1, 1]
    ties = [2.0**24 + 1, 2.0**24 + 3, 1 + 2.0**-24 + 2.0**-50, 999999999, 1e-5, 1e10, 1e38, 1e-38]
    spread = rng.choice([-1, 1], 311) * 10 ** rng.uniform(-45, 38.5, 311)
    with link(board) as adapter:
        for i, row in enumerate(np.r_[edges, ties, spread].reshape(-1, 11)):
            setpoint, seq = [SAFE, *row], 2**64 - 100 + i
            try:
                outputs = adapter.exchange(seq, setpoint, LONG).outputs
            except ReadingError as error:  # the cost overflows
                outputs = error.outputs
            assert np.array_equal(np.float32(list(outputs.values())), np.float32(setpoint))
            wait_for(lambda: applied(board)[-1][2] == np.float32(row[0]))  # noqa: B023


@pytest.mark.parametrize(
    ("setpoint", "message"),
    [([0] * 11, "number of inputs"), ([0] * 40, "number of inputs"), ([0] * 11 + [4e38], "float")],
)
def test_a_setpoint_that_does_not_fit_is_refused_whole(board, setpoint, message):
    with link(board) as adapter, pytest.raises(ReadingError, match=message):
        adapter.exchange(1, setpoint, LONG)
    assert len(applied(board)) == 1


def test_the_board_tells_where_it_is_before_and_after_its_watchdog(board):
    config, safe = FramedConfig(port=board.port, readback=True), [SAFE] + [0.0] * 11
    with closing(FramedAdapter(config, Wiring(NAMES, NAMES))) as adapter:
        assert adapter.read_position(1, LONG) == safe
        setpoint = [SAFE] + [0.1] * 11  # which no float holds exactly
        adapter.exchange(2, setpoint, LONG)
        assert adapter.read_position(3, LONG) == setpoint
        seqs = itertools.count(4)
        wait_for(lambda: adapter.read_position(next(seqs), LONG) == safe)  # reads do not feed it
    assert len(applied(board)) == 3


def test_a_sketch_may_measure_its_position(uno, tmp_path):
    (tmp_path / "Knob.ino").write_text("""
        #include <ReszoOnline.h>
        const float SAFE[] = {1, 2};
        ReszoPlant<2> plant(Serial, [](const float *) {}, [] { return 0.0f; });
        void setup() {
          Serial.begin(115200);
          plant.readback([](float *values) { values[1] = 7; });
          plant.begin(SAFE, 0);
          Serial.println("up");
        }
        void loop() { plant.poll(); }
    """)
    board = uno(tmp_path / "Knob.ino")
    wait_for(lambda: "up" in board.lines)
    with serial.Serial(board.port, timeout=LONG) as port:
        port.write(sealed("R,") + sealed("R,6,1") + b"R,7*0000\n" + sealed("R,8"))
        assert port.read_until(b"*").endswith(b"P,8,1,7*")


def test_nothing_is_applied_from_a_damaged_frame(board):
    good = frame(1, SAFE, 7)
    flipped = [good[:i] + bytes([good[i] ^ 1]) + good[i + 1 :] for i in range(len(good) - 1)]
    others = [good[:-2] + b"\n", good[:-6] + b"\n", b"\xff" * 300, good[:20]]
    with serial.Serial(board.port, timeout=LONG) as port:
        for bad in [*flipped, *others]:
            port.write(bad)
        for seq, text in enumerate(["nan", "", "1e", "1.2.3", "--1", "1e99999"], 2):
            port.write(b"\n" + frame(seq, SAFE, text))
            assert port.read_until(b"can hold").rpartition(b"\n")[2].startswith(b"E,%d," % seq)
        port.write(good[:20] + frame(9, SAFE, "+.5E1").replace(b"\n", b"\r"))
        assert port.read_until(b"C,9,").endswith(b"C,9,")
    wait_for(lambda: len(applied(board)) > 1)
    assert [second for _, _, second in applied(board)[:2]] == [0, 5]


@pytest.mark.parametrize("noise", [b"", b"S,1,1111", b"1" * 40], ids=["silence", "cut", "endless"])
def test_the_watchdog_ramps_to_the_safe_values_and_back(board, noise):
    with link(board) as adapter:
        assert adapter.exchange(1, [0.5] * 12, LONG).outputs["x0"] == 0.5
    with serial.Serial(board.port) as port:
        port.write(b"S,2," if noise else b"")

        def safe_again():
            port.write(noise)
            return len(applied(board)) == 9

        wait_for(safe_again)
    times, first, second = zip(*applied(board), strict=True)
    assert first == (SAFE, -0.25, 0, 0.25, 0.5, 0.25, 0, -0.25, SAFE)
    assert second[-1] == 0
    assert WATCHDOG_MS <= times[5] - times[4] < WATCHDOG_MS + 400
