"""The commented config that drives the panel through one link."""

from sim.devices import device_class
from sim.devices.base import HOST

PERIOD = 0.05  # seconds

CONFIG = """\
# This drives the simulated solar panel that `reszo sim --link {type}` serves.
# See its signals with `reszo check --read`, and run it with `reszo run`.
# Times are in seconds.

[links.rig]                # one table for each instrument
{link}

[objective]
name = "power"
goal = "maximize"
unit = "W"
expression = "panel_voltage * current"

[[inputs]]
name = "voltage"
unit = "V"
min = 20.0
max = 55.0
max_step = 1.0             # the most that it may change from one setpoint to the next
safe = 55.0                # where it goes on a trip: open circuit, so no power flows
tolerance = 0.05           # a readback this near to the setpoint counts as arrived
{voltage}

[[inputs]]                 # it needs no start, since its position is read back
name = "tilt"
unit = "deg"
min = 0.0
max = 60.0
max_step = 2.0
tolerance = 0.1
{tilt}

[[outputs]]
name = "panel_voltage"
unit = "V"
{panel_voltage}

[[outputs]]
name = "current"
unit = "A"
{current}

[[outputs]]
name = "temperature"
unit = "C"
trip = 85.0                # a reading past this sends the inputs to their safe values
{temperature}

[loop]
period = {period}
timeout = 1.0              # for all the writes and reads of one cycle
# cycles = 600             # absent: it runs until it is stopped

# [http]                   # a live page, with metrics
# listen = "127.0.0.1:8750"
"""


def device_config(link: str, host: str = HOST, port: int | None = None) -> str:
    """Raises ValueError if there is no device for this type of link."""
    kind = device_class(link)
    table = kind.LINK.format(host=host, port=port or kind.PORT)
    return CONFIG.format(type=link, link=table, period=PERIOD, **kind.SIGNALS)
