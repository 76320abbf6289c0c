"""How the newest file in fixtures/ was made. Never make one again: add one for each new format.

python -m tests.reszo_online.journal.fixture FOLDER
"""

import math
import sys
from pathlib import Path

from adapters import Reading
from reszo_online.journal import JournalReader
from reszo_online.journal.export import write_setpoints
from tests.reszo_online.rig import Killed, Rig, bowl

HEAT = {"name": "heat", "unit": "C", "trip": 80}
# The tables that each format's fixture was made with.
TABLES = {
    1: {"method": {"seed": 1}, "outputs": [HEAT]},
    2: {
        "method": {"seed": 1},
        "outputs": [HEAT, {"name": "beam", "require": [0.5, math.inf]}],
        "loop": {"watchdog": 2.0, "period": 0.25},
    },
}
CYCLES = 60


def make(folder):
    """Rows of all kinds, a checkpoint with rows after it, and a kill at the end."""
    rig, place = Rig(folder, **TABLES[2]), [0.9, -1.0]

    def read(x):
        place[:] = x
        return Reading(bowl(x), {"heat": 20.0 + x[0], "beam": 1.0}, applied=x)

    rig.read, rig.where = read, lambda: list(place)
    rig.at(3, "lose").at(6, "error").at(9, "kill").at(12, Reading(1.0, {"heat": 81.0}))
    rig.at(16, "resume").at(30, Reading(1.0, {"heat": 20.0, "beam": 0.0}))
    rig.at(40, "pause").at(43, "resume").at(45, "verify").at(65, "resume")
    rig.at(70, rig.command("freeze", input="a")).at(75, rig.command("release", input="a"))
    while not rig.run(CYCLES - 10):
        pass
    rig.where, rig.clock = None, rig.clock + 60
    rig.at(range(len(rig.calls), 1000), lambda: kill_at_the_end(rig)).run()
    with JournalReader(rig.journal) as reader, (folder / "plant.csv").open("w", newline="") as file:
        assert reader.status().cycles == CYCLES
        write_setpoints(reader, file, details=True)


def kill_at_the_end(rig):
    if rig.controller.record.progress.cycles == CYCLES:
        raise Killed


if __name__ == "__main__":
    make(Path(sys.argv[1]))
