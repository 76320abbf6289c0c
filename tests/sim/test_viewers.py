import sqlite3
from contextlib import closing

import pytest

from sim.bench import viewers
from tests.reszo_online.web.runs import Run, finish


def test_missed_slots_count_as_lateness(tmp_path):
    run = Run(tmp_path)
    finish(run, cycles=4)
    with closing(sqlite3.connect(run.journal)) as db, db:
        for seq, slot, late in [(1, 0, 0), (2, 1, 0.002), (3, 4, 0.001), (4, 5, 0)]:
            row = slot * viewers.PERIOD + late, late, seq
            db.execute("UPDATE setpoints SET time = ?, lateness = ? WHERE seq = ?", row)
    assert viewers._lateness(run.journal)[1] == pytest.approx([0.002, 0.021, 0])
