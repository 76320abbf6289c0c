"""How fixtures/format-1.db was made. Never make it again: add one for each new format.

python -m tests.reszo_online.journal.fixture FOLDER
"""

import sys
from pathlib import Path

from adapters import Reading
from reszo_online.journal import JournalReader
from reszo_online.journal.export import write_setpoints
from tests.reszo_online.rig import Rig, bowl

TABLES = {"method": {"seed": 1}, "outputs": [{"name": "heat", "unit": "C", "trip": 80}]}
CYCLES = 60


def make(folder):
    """A row of every status, a checkpoint with rows after it, and a kill at the end."""
    rig = Rig(folder, **TABLES)
    rig.read = lambda x: Reading(bowl(x), {"heat": 20.0 + x[0]}, applied=x)
    rig.at(3, "lose").at(6, "error").at(9, "kill").at(12, Reading(1.0, {"heat": 81.0}))
    rig.at(16, "resume").at(40, "pause").at(43, "resume")
    while not rig.run(CYCLES - 10):
        pass
    rig.after(11, "kill").run()
    with JournalReader(rig.journal) as reader, (folder / "plant.csv").open("w", newline="") as file:
        assert reader.status().cycles == CYCLES
        write_setpoints(reader, file)


if __name__ == "__main__":
    make(Path(sys.argv[1]))
