"""Another package's adapter, installed as pip would leave it."""

import sys
from contextlib import contextmanager

SOURCE = """
import math

from adapters import Adapter, AdapterConfig, Reading, ReadingError
from adapters.links import Link, Receipt, Sample


class KnobConfig(AdapterConfig):
    gain: float


class Knob(Adapter[KnobConfig]):
    Config = KnobConfig

    def exchange(self, seq, setpoint, timeout):
        from contract_plant import plant

        cost = self.config.gain * plant(setpoint)
        if not math.isfinite(cost):
            raise ReadingError("no signal")
        return Reading(cost)


class Wire(Link):
    def connect(self, deadline):
        self.level = 0.0

    def write(self, values, deadline):
        for name, self.level in values.items():
            yield name, Receipt(self.level)

    def read(self, names, since, deadline):
        return ((name, Sample(self.level)) for name in names)
"""


@contextmanager
def installed(folder, entry="knob = reszo_knob:Knob", package="reszo_knob", group="adapters"):
    site = folder / package
    info = site / f"{package}-1.0.dist-info"
    info.mkdir(parents=True)
    (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {package}\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text(f"[reszo_online.{group}]\n{entry}\n")
    (site / f"{package}.py").write_text(SOURCE)
    sys.path.append(str(site))
    try:
        yield site
    finally:
        sys.path.remove(str(site))
        sys.modules.pop(package, None)
