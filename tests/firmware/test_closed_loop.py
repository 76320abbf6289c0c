"""The real `reszo run`, with a sketch's binary on an emulated ATmega328P as its plant."""

import itertools

import pytest

from tests.adapters.examples import copy_example, readings, reszo, run, started
from tests.adapters.serial_rigs import wait_for
from tests.firmware.probe import SAFE, WATCHDOG_MS, applied
from tests.support import RESZO

pytestmark = pytest.mark.slow

PROBE = """
inputs = [{{name = "x", count = 12, start = 0.8, min = 0.1, max = 1.0, max_step = 0.2}}]
loop = {{timeout = 20, {loop}}}
adapter = {{type = "serial", port = "{port}", float32 = true, keep_alive = 0.25}}
"""


@pytest.fixture
def probe(uno, tmp_path):
    """Gives the board with the sketch Probe, and a config for it."""

    def start(loop):
        board = uno("probe")
        wait_for(lambda: applied(board))
        (tmp_path / "probe.toml").write_text(PROBE.format(port=board.port, loop=loop))
        return board, tmp_path / "probe.toml"

    return start


def driven_for(board, milliseconds):
    """What the board applies in that much of its own time, from its next setpoint on."""
    count = len(applied(board))
    wait_for(lambda: applied(board)[count:], patience=60)
    end = applied(board)[count][0] + milliseconds
    wait_for(lambda: applied(board)[-1][0] >= end or applied(board)[-1][2] == 0, patience=120)
    return [(first, second) for _, first, second in applied(board)[count:]]


def test_the_example_sketch_finds_its_peak(uno, tmp_path):
    config = copy_example("arduino.toml", tmp_path, {"/dev/ttyACM0": uno("example").port})
    assert run(config) == pytest.approx([170, 90], abs=8)  # where uno.c has the peak
    costs = [float(row["cost"]) for row in readings(config)]
    assert costs[0] < 3.0
    assert sum(costs[-20:]) / 20 > 3.8


def test_the_watchdog_spares_a_paused_controller_but_not_a_dead_one(probe):
    board, config = probe("period = 0.1")
    with started(*RESZO, "run", config) as controller:
        assert len(set(driven_for(board, 500))) > 2
        reszo("pause", config)
        wait_for(lambda: len({row[1:] for row in applied(board)[-3:]}) == 1)
        assert len(set(driven_for(board, 1.5 * WATCHDOG_MS))) == 1
        controller.kill()
        wait_for(lambda: applied(board)[-1][1:] == (SAFE, 0), patience=120)
    firsts = [first for _, first, _ in applied(board)]
    assert max(abs(b - a) for a, b in itertools.pairwise(firsts)) <= 0.25 + 1e-6


def test_settling_may_take_longer_than_the_watchdog(probe):
    board, config = probe("settle = 1000")
    with started(*RESZO, "run", config):
        wait_for(lambda: any(line.startswith("C,") for line in list(board.lines)), patience=60)
        held = driven_for(board, 1.5 * WATCHDOG_MS)
    assert len(set(held)) == 1
    assert held[0][1] > 0
