"""The serial examples, each through the real `reszo run`, with devices on pseudo-terminals."""

import itertools
import math
import os
import random
import select
from decimal import Decimal

import pytest

from tests.adapters.examples import copy_example, readings, reszo, run, started
from tests.adapters.serial_rigs import Device, board, instrument, wait_for
from tests.sim.serving import serving
from tests.support import RESZO, require

pytestmark = pytest.mark.slow


def commanded(device, word):
    return [Decimal(line.split()[1]) for line in list(device.lines) if line.startswith(word)]


def largest_step(values):
    return max(abs(b - a) for a, b in itertools.pairwise(values))


def test_framed_serial_to_a_simulated_plant(tmp_path):
    require(hasattr(os, "openpty"), "pseudo-terminals")
    copy_example("python_plant.py", tmp_path)
    with serving(tmp_path, "python_plant.py:measure", "--pty") as plant:
        config = copy_example("serial.toml", tmp_path, {"/dev/ttyACM0": plant.address})
        assert run(config) == pytest.approx([3, 1], abs=0.1)
    last = readings(config)[-1]
    assert float(last["temperature"]) == pytest.approx(20 + 30 * float(last["heat"]))


def test_a_noisy_cable_that_is_pulled_and_comes_back_under_another_name(tmp_path):
    seen, rng, name = [], random.Random(1), tmp_path / "by-id"

    def cost(flow, heat):
        return (flow - 3) ** 2 + (heat - 1) ** 2

    def plant(setpoint):
        seen.append(setpoint)
        return f"{cost(*setpoint)},25"

    def noisy(line):
        reply = bytearray(board(plant)(line) or b"\n")
        if rng.random() < 0.02:
            reply[rng.randrange(len(reply))] ^= 1 << rng.randrange(8)
        return b"debug \xff\r\n" + reply

    def until_pulled(line):
        if len(seen) < 100:
            return noisy(line)
        name.unlink()
        name.symlink_to(second.port)
        return first.unplug()

    with Device(until_pulled) as first, Device(noisy) as second:
        name.symlink_to(first.port)
        changes = {"/dev/ttyACM0": "by-id", "[loop]": "[loop]\ntimeout = 0.2"}
        config = copy_example("serial.toml", tmp_path, changes)
        assert run(config) == pytest.approx([3, 1], abs=0.1)
    assert len(second.lines) > 300
    assert largest_step([flow for flow, _ in seen]) <= 0.5
    for row in readings(config):
        assert float(row["cost"]) == cost(float(row["flow"]), float(row["heat"]))


def test_a_bench_instrument(tmp_path):
    def power(setpoint):
        return setpoint[0] * 8 * (1 - math.exp((setpoint[0] - 45) / 2.5))

    with Device(instrument(power, "{:+.6E}\r\n")) as load:
        config = copy_example("instrument.toml", tmp_path, {"/dev/ttyUSB0": load.port})
        (estimate,) = run(config)
        wait_for(lambda: float(commanded(load, "VOLT")[-1]) == pytest.approx(estimate, abs=1e-3))
    assert estimate == pytest.approx(38.0, abs=0.5)
    assert load.lines[:2] == ["SYST:REM", "FUNC VOLT"]
    sent = commanded(load, "VOLT")
    assert largest_step([30, *sent]) <= Decimal("0.5")
    for row in readings(config):
        assert Decimal(row["voltage"]) in sent
        assert float(row["cost"]) == pytest.approx(power([float(row["voltage"])]), rel=1e-6)


def test_the_ramp_to_safety_waits_for_a_pulled_cable(tmp_path):
    heard, connected = [], instrument(lambda setpoint: 100 - (setpoint[0] - 30) ** 2)

    def answer(line):
        if line.startswith("VOLT"):
            heard.append(Decimal(line[5:]))
        return connected(line)

    def queries_since(count):
        return load.lines[count:].count("MEAS:POW?")

    with Device(answer) as load:
        changes = {"/dev/ttyUSB0": load.port, "cycles = 200": "timeout = 0.2"}
        config = copy_example("instrument.toml", tmp_path, changes)
        with started(*RESZO, "run", config):
            wait_for(lambda: len(heard) > 5, patience=60)
            load.answer, pulled = (lambda line: None), len(load.lines)
            wait_for(lambda: queries_since(pulled) > 1)
            reszo("safe", config)
            asked = len(load.lines)
            wait_for(lambda: queries_since(asked) > 1)
            load.answer = answer
            wait_for(lambda: heard[-1] == 45, patience=60)
    assert largest_step(heard) <= Decimal("0.5")


def test_a_supply_and_a_meter(tmp_path):
    def light(current):
        return 2.5 * math.exp(-(((current - 1.25) / 0.4) ** 2))

    def read(line):
        # The meter sees only what the supply has taken in.
        wait_for(lambda: not select.select([supply.fd], [], [], 0)[0])
        power = light(float(commanded(supply, "CURR")[-1]))
        return f"{line}\r{power:.5f} mW\r" if power >= 1 else f"{line}\r{power * 1e3:.2f} uW\r"

    with Device() as supply, Device(read) as meter:
        ports = {"/dev/ttyUSB0": supply.port, "/dev/ttyUSB1": meter.port}
        config = copy_example("supply_and_meter.toml", tmp_path, ports)
        assert run(config) == pytest.approx([1.25], abs=0.05)
        wait_for(lambda: commanded(supply, "CURR")[-1] == 0)
    assert largest_step(commanded(supply, "CURR")) <= Decimal("0.05")
    assert set(meter.lines) == {"READ?"}
    assert len(meter.lines) >= 2 * 200
    for row in readings(config):
        assert float(row["cost"]) == pytest.approx(light(float(row["current"])), abs=1e-5)


def test_a_dead_meter_is_a_fault_that_turns_the_supply_off(tmp_path):
    def read(line):
        return "1.5 mW\r" if len(meter.lines) < 6 else meter.unplug()

    with Device() as supply, Device(read) as meter:
        changes = {"/dev/ttyUSB0": supply.port, "/dev/ttyUSB1": meter.port}
        changes |= {"cycles = 200": "max_silence = 2", "[objective]": "[objective]\ntrip = 0.1"}
        config = copy_example("supply_and_meter.toml", tmp_path, changes)
        assert "max_silence" in reszo("run", config, status=1).stdout
        wait_for(lambda: commanded(supply, "CURR")[-1] == 0)
    assert largest_step(commanded(supply, "CURR")) <= Decimal("0.05")
