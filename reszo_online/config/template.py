"""What `reszo init` writes."""

import json
from pathlib import Path

from reszo_online.config.errors import ConfigError

CONFIG = """\
# Check this file with `reszo check`, and run it with `reszo run`. Times are in seconds.

[objective]
goal = "maximize"          # or "minimize"
unit = "W"
# trip = 10.0              # a cost that is worse than this sends the plant to its safe values

[[inputs]]                 # one table for each input; only name and start are required
name = "voltage"
unit = "V"
start = 30.0               # where the plant is now
min = 20.0
max = 55.0
max_step = 1.0             # the most that it may change from one setpoint to the next
safe = 20.0                # where it goes on a fault; absent: it holds
# resolution = 0.01        # setpoints are multiples of this

[[inputs]]
name = "tilt"
unit = "deg"
start = 10.0
min = 0.0
max = 60.0
max_step = 2.0
# count = 3                # would stand for tilt0, tilt1 and tilt2

# [[outputs]]              # what the plant measures beside the cost
# name = "temperature"
# unit = "C"
# max = 70.0               # the controller keeps it below this
# trip = 85.0              # and goes to the safe values past this

[method]
name = "auto"              # needs no tuning
# seed = 1                 # makes the setpoints repeatable

[loop]
cycles = 500               # usable readings in the whole run; absent: for ever
timeout = 1.0              # for one answer from the plant
# period = 0.1             # absent: as fast as the plant answers
# settle = 0.05            # between applying a setpoint and reading
# average = 4              # readings in a cycle
# on_exit = "estimate"     # or "safe", or "stay"

[adapter]                  # how the plant is reached
type = "python"
function = {function}
# For a plant that is a ZeroMQ REP socket, use these two lines instead:
# type = "zmq"
# connect = "tcp://127.0.0.1:5555"
# Or for one on a serial port:
# type = "serial"
# port = "/dev/ttyACM0"
# baudrate = 115200
# For bench instruments and PLCs, start from `reszo init --link visa` or `--link modbus`.

# [http]                   # a live page, with metrics
# listen = "127.0.0.1:8750"
"""

PLANT = '''\
"""A stand-in plant: a panel that gives 250 W at 42 V and a tilt of 35 degrees."""

import random


def cost(setpoint):
    voltage, tilt = setpoint
    power = 250 - 0.4 * (voltage - 42) ** 2 - 0.05 * (tilt - 35) ** 2
    return {"cost": power + random.gauss(0, 0.1), "outputs": {"temperature": 20 + voltage}}
'''


def write_template(path: Path) -> Path:
    """Write the config and its plant, overwriting neither. Returns the plant's file."""
    plant = path.parent / f"{path.stem}_example.py"
    function = json.dumps(f"{plant.name}:cost", ensure_ascii=False)
    write_config(path, CONFIG.format(function=function))
    if not plant.exists():
        _write(plant, PLANT)
    return plant


def write_config(path: Path, text: str) -> None:
    if path.exists():
        raise ConfigError(path, "exists, and was left as it is. Name a new file: reszo init NAME")
    _write(path, text)


def _write(path: Path, text: str) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, encoding="utf-8")
    except OSError as error:
        raise ConfigError(path, f"cannot be written ({error.strerror}). Choose another.") from None
