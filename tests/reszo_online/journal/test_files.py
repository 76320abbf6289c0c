"""Journals that must be refused untouched, and one that every release must open."""

import csv
import io
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from adapters import Reading
from reszo_online import managed
from reszo_online.journal import JournalError, JournalReader, reader, schema
from reszo_online.journal.export import write_setpoints
from tests.reszo_online.journal import fixture
from tests.reszo_online.rig import EPOCH, OPTIMUM, Rig, bowl

FIXTURES = Path(__file__).parent / "fixtures"


def sql(statement):
    def change(path):
        with closing(sqlite3.connect(path)) as db, db:
            db.execute(statement)

    return change


def rewrite(change):
    return lambda path: path.write_bytes(change(path.read_bytes()))


DAMAGE = {
    "newer": (sql("PRAGMA user_version = 3"), "newer release"),
    "foreign": (sql("PRAGMA application_id = 7"), "some other database"),
    "text": (rewrite(lambda _: b"my notes"), "corrupt"),
    "one byte": (rewrite(lambda _: b"x"), "corrupt"),
    "cut short": (rewrite(lambda data: data[: len(data) // 2]), "corrupt"),
    "zeroed": (rewrite(lambda data: data[:2048].ljust(len(data), b"\0")), "corrupt"),
    "no checkpoint": (sql("DELETE FROM checkpoint"), "corrupt"),
    "no table": (sql("DROP TABLE checkpoint"), "corrupt"),
    "bad progress": (sql("UPDATE checkpoint SET progress = '[]'"), "corrupt"),
    "bad settings": (sql("UPDATE facts SET value = '{' WHERE key = 'settings'"), "corrupt"),
}


@pytest.mark.parametrize("kind", DAMAGE)
def test_a_corrupt_or_newer_journal_is_never_overwritten(tmp_path, kind):
    rig, (damage, message) = Rig(tmp_path), DAMAGE[kind]
    rig.run(50)
    damage(rig.journal)
    before, calls = rig.journal.read_bytes(), len(rig.calls)
    with pytest.raises(JournalError, match=message):
        rig.run(60)
    assert (rig.journal.read_bytes(), len(rig.calls)) == (before, calls)
    assert rig.run(5, fresh=True).cycles == 5
    assert [path.read_bytes() for path in tmp_path.glob("plant-*.db")] == [before]


def test_it_is_sqlite_in_wal_mode_with_a_format_version(tmp_path):
    rig = Rig(tmp_path)
    rig.run(3)
    with closing(sqlite3.connect(rig.journal)) as db:
        pragmas = db.execute("SELECT * FROM pragma_journal_mode, pragma_user_version").fetchone()
    assert pragmas == ("wal", 2)


def test_an_export_is_paged_and_ends_while_the_run_goes_on(tmp_path, monkeypatch):
    monkeypatch.setattr(reader, "PAGE", 7)
    rig = Rig(tmp_path)
    rig.run(30)
    with JournalReader(rig.journal) as journal:
        rows = journal.rows()
        first = next(rows)
        rig.run(60)
        assert [first.seq, *(row.seq for row in rows)] == list(range(1, 32))


@pytest.mark.parametrize("numerics", [managed.NUMERICS, managed.NUMERICS + 1])
@pytest.mark.parametrize("version", range(1, schema.FORMAT + 1))
def test_a_journal_of_each_format_opens_whole_and_goes_on(tmp_path, monkeypatch, version, numerics):
    monkeypatch.setattr(managed, "NUMERICS", numerics)
    rig = Rig(tmp_path, **fixture.TABLES[version])
    rig.read = lambda x: Reading(bowl(x), {"heat": 20.0, "beam": 1.0})
    shutil.copy(FIXTURES / f"format-{version}.db", rig.journal)
    exported = io.StringIO()
    with JournalReader(rig.journal) as journal:
        write_setpoints(journal, exported, details=True)
        assert journal.status().cycles == fixture.CYCLES
    with (FIXTURES / f"format-{version}.csv").open(newline="") as file:
        expected = list(csv.DictReader(file))
    found = csv.DictReader(io.StringIO(exported.getvalue()))
    assert [{key: row[key] for key in expected[0]} for row in found] == expected
    assert ("tripped", "heat read 81 C, above its trip level of 80 C") in rig.events()

    old = rig.rows()
    estimate = [row.estimate for row in old if row.estimate is not None][-1]
    rig.clock = old[-1].time - EPOCH if version > 1 else 0.0  # before its watchdog acts
    status = rig.run(fixture.CYCLES + 200)
    assert rig.calls[0].seq > old[-1].seq
    assert abs(rig.calls[0].setpoint - old[-1].setpoint).max() <= 0.25
    assert rig.used()[fixture.CYCLES] == pytest.approx(estimate.tolist(), abs=0.25)
    assert [row.cycle for row in rig.rows("ok")] == list(range(1, fixture.CYCLES + 201))
    assert status.estimate == pytest.approx(OPTIMUM, abs=0.05)
