import json
import shutil
import sqlite3
from contextlib import closing
from datetime import datetime
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from reszo_online.journal import JournalReader
from reszo_online.journal.places import find_place

RELEASED = Path(__file__).with_name("fixtures") / "format-1.db"
NOON = datetime(2026, 1, 31, 12).timestamp()


@pytest.fixture
def forged(tmp_path):
    """A reader of a run with one reading a minute from noon on, at the places (a, 0)."""
    readers = []

    def forge(places, costs, heats=None, goal="minimize", **limits):
        path = Path(shutil.copy(RELEASED, tmp_path / f"{len(readers)}.db"))
        heats = np.zeros(len(costs)) if heats is None else heats
        rows = [
            (i + 1, NOON + 60 * i, np.array([a, 0.0]).tobytes(), cost, json.dumps({"heat": heat}))
            for i, (a, cost, heat) in enumerate(zip(places, costs, heats, strict=True))
        ]
        settings = {"objective": {"goal": goal}, "outputs": [{"name": "heat", **limits}]}
        with closing(sqlite3.connect(path)) as db, db:
            db.execute("DELETE FROM setpoints")
            db.execute("UPDATE facts SET value = ? WHERE key = 'settings'", [json.dumps(settings)])
            db.executemany(
                "INSERT INTO setpoints (seq, time, setpoint, cost, outputs, estimate, cycle, state,"
                " status) VALUES (?1, ?2, ?3, ?4, ?5, ?3, ?1, 'running', 'ok')",
                rows,
            )
        readers.append(JournalReader(path))
        return readers[-1]

    yield forge
    for reader in readers:
        reader.close()


@pytest.mark.parametrize(("goal", "sign"), [("minimize", 1), ("maximize", -1)])
@pytest.mark.parametrize("count", [60, 5000])
def test_the_best_place_is_not_a_lucky_reading(forged, goal, sign, count):
    places = np.linspace(0, 10, count)
    costs = (places - 6) ** 2 + np.random.default_rng(0).standard_normal(count)
    costs[[0, 3, -1]] = -1000
    place, label = find_place(forged(places, sign * costs, goal=goal), "best")
    assert place[0] == pytest.approx(6, abs=0.7)
    assert place[0] in places
    assert label == "the best place seen"


@pytest.mark.parametrize("limits", [{"max": 4}, {"require": [None, 4]}])
def test_the_best_place_kept_the_outputs_limits(forged, limits):
    places = np.linspace(0, 10, 900)
    assert 3.5 < find_place(forged(places, -places, places, **limits), "best")[0][0] <= 4
    with pytest.raises(ValueError, match="within their limits"):
        find_place(forged(places, -places, places + 5, **limits), "best")


def test_a_run_that_only_got_worse_was_best_at_its_start(forged):
    places = np.arange(23.0)
    assert find_place(forged(places, [None, *places[1:]]), "Best ")[0][0] <= 3


@pytest.mark.parametrize(
    "which", ["12:30", "12:30:59", "2026-01-31T12:30", "2026-01-31 12:30", "21h", "1260 min ago"]
)
def test_a_time_gives_the_estimate_then(forged, which):
    reader, next_morning = forged(np.arange(99.0), np.ones(99)), NOON + 21.5 * 3600
    place, label = find_place(reader, which, next_morning)
    assert place == [30, 0]
    assert label.startswith("the estimate at 2026-01-31 12:30:")


@pytest.mark.parametrize(
    ("which", "words"),
    [
        ("9:00", "from 2026-01-31 12:00:00 on"),
        ("2026-02-01", "in the future"),
        ("25:00", "such as 14:30"),
        ("10", "such as 90s"),
        ("9" * 400 + "d", "no place or time"),
    ],
)
def test_a_time_that_cannot_be_used_is_explained(forged, which, words):
    with pytest.raises(ValueError, match=words):
        find_place(forged([1.0], [1.0]), which, NOON + 60)


@pytest.mark.parametrize("which", ["best", "1s"])
def test_an_empty_journal_has_no_places(forged, which):
    with pytest.raises(ValueError, match="revert to the start"):
        find_place(forged([], []), which)


def test_any_text_gives_a_place_or_a_fix(forged):
    reader = forged([1.0], [1.0])

    @given(st.text("0123456789:-T +Z.smhd", max_size=22))
    def check(which):
        try:
            assert find_place(reader, which, NOON + 9e4)[0] == [1, 0]
        except ValueError as error:
            assert "Give " in str(error)

    check()
