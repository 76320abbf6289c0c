import json
import sqlite3
from contextlib import closing

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from reszo_online.journal import JournalReader
from reszo_online.web import thinning
from reszo_online.web.history import History, View
from tests.reszo_online.web.runs import INPUTS, Run, finish, forge

BEGAN, ROWS = 1.7e9, 30_000
RANDOM = np.random.default_rng(0)
TIMES = BEGAN + np.cumsum(RANDOM.choice([0.01, 0.1, 500], ROWS, p=[0.6, 0.3995, 0.0005]))
COSTS = np.where(RANDOM.random(ROWS) < 0.02, np.nan, RANDOM.standard_cauchy(ROWS))


class Counting(JournalReader):
    rows_read = 0

    def query(self, *arguments):
        found = super().query(*arguments)
        self.rows_read += len(found)
        return found


@pytest.fixture(scope="module")
def long_journal(tmp_path_factory):
    run = Run(tmp_path_factory.mktemp("history"))
    finish(run)
    forge(run.journal, TIMES, COSTS)
    return run.journal


@pytest.fixture(scope="module")
def history(long_journal):
    with JournalReader(long_journal) as reader:
        yield History(reader)


@pytest.fixture
def reader(run):
    finish(run)
    with Counting(run.journal) as reader:
        yield reader


def change(reader, sql):
    with closing(sqlite3.connect(reader.path)) as db:
        db.executescript(sql)


@given(st.floats(0, 1), st.floats(0, 1), st.integers(1, 300))
def test_any_view_equals_a_direct_reduction_of_the_rows(history, one, other, points):
    start, end = sorted(BEGAN + share * (TIMES[-1] - BEGAN) for share in (one, other))
    answer = history.loop(View(start, end, points=points))
    places = TIMES // answer["width"]
    wanted = (start // answer["width"] <= places) & (places <= end // answer["width"])
    buckets = [COSTS[places == place] for place in np.unique(places[wanted])]
    assert len(answer["time"]) == len(buckets) <= points + 1
    assert answer["unusable"] == [np.isnan(bucket).sum() for bucket in buckets]
    usable = [bucket[~np.isnan(bucket)] for bucket in buckets]
    for key, reduce in {"low": np.min, "high": np.max, "mean": np.mean}.items():
        expected = [reduce(bucket) if len(bucket) else None for bucket in usable]
        assert answer["cost"][key] == pytest.approx(expected)


def test_inputs_and_outputs_keep_their_spikes(history):
    voltage, phase, heat = history.quantities(["voltage", "phase", "heat"], View(points=50))
    assert max(voltage["setpoint"]["high"]) == np.nanmax(COSTS)
    assert min(phase["estimate"]["low"]) == -ROWS
    assert min(heat["value"]["low"]) == 2 * np.nanmin(COSTS)


def test_out_of_time_it_samples_the_whole_run_and_later_reads_it_all(long_journal, history):
    with Counting(long_journal) as reader:
        fresh = History(reader)
        sketch = fresh.loop(View(patience=-1))
        assert not sketch["complete"]
        assert reader.rows_read < ROWS / 10
        assert sketch["cycle"][0] < ROWS / 20 < ROWS * 0.95 < sketch["cycle"][-1]
        assert fresh.loop(View()) == history.loop(View())
        assert fresh.loop(View(patience=-1))["complete"]


def test_following_a_run_reads_only_its_newest_rows(reader):
    times, costs = BEGAN + 0.1 * np.arange(ROWS), np.ones(ROWS)
    costs[-5] = 9
    history = History(reader)
    forge(reader.path, times[:-10], costs[:-10])
    assert max(history.loop(View())["cost"]["high"]) == 1
    forge(reader.path, times, costs)
    reader.rows_read = 0
    assert max(history.loop(View())["cost"]["high"]) == 9
    assert reader.rows_read < 1.5 * thinning.LEAF


def test_retention_and_gaps_in_the_numbering_are_followed(reader):
    forge(reader.path, TIMES[:5000], np.arange(5000))
    change(reader, "UPDATE setpoints SET seq = 10000 + 50 * seq")
    history = History(reader)
    assert min(history.loop(View())["cost"]["low"]) == 0
    change(reader, "DELETE FROM setpoints WHERE cost < 3000")
    costs = history.loop(View())["cost"]
    assert (min(costs["low"]), max(costs["high"])) == (3000, 4999)


def test_a_clock_that_was_set_back_loses_no_spike(reader):
    times, costs = BEGAN + np.arange(6000.0), np.ones(6000)
    times[3000:] -= 1000
    costs[[2900, 3100]] = 7, -7
    forge(reader.path, times, costs)
    costs = History(reader).loop(View())["cost"]
    assert (min(costs["low"]), max(costs["high"])) == (-7, 7)


@pytest.mark.parametrize("costs", [[], [1.0], [np.nan], [8e307] * 9, [8e307, -8e307] * 9])
def test_empty_and_extreme_runs_are_strict_json(reader, costs):
    forge(reader.path, [BEGAN] * len(costs), costs)
    history = History(reader)
    answers = [history.loop(View()), *history.quantities(["voltage", "heat"], View())]
    assert json.loads(json.dumps(answers, allow_nan=False)) == answers
    assert len(answers[0]["time"]) == bool(costs)


def test_notices_and_the_commands_that_change_no_state_are_listed_apart(reader):
    events = [("notice", "old"), ("start", ""), ("command", "pause"), ("answer", "freeze phase")]
    forge(reader.path, [], [], [(BEGAN + i, *event) for i, event in enumerate(events)])
    answer = History(reader).loop(View())
    assert [event["text"] for event in answer["notices"]] == ["old", "freeze phase"]
    assert answer["latest_notice"] is None
    change(reader, f"INSERT INTO events VALUES (99, {BEGAN + 9}, 0, 'notice', 'moved')")
    assert History(reader).loop(View(end=BEGAN))["latest_notice"]["text"] == "moved"


def test_a_wrapping_input_is_averaged_across_its_seam(run):
    finish(run, inputs=INPUTS.replace("safe = 1.0", "wrap = true"), method="")
    forge(run.journal, BEGAN + np.arange(4) / 1e3, [9.5, 0.1, 9.9, 0.3])
    with JournalReader(run.journal) as reader:
        [answer] = History(reader).quantities(["voltage"], View(BEGAN, BEGAN + 1, points=1))
    found = [answer["setpoint"][key][0] for key in ("low", "mean", "high")]
    assert found == pytest.approx([9.5, 9.95, 10.3])


def test_the_event_before_a_view_tells_its_state(reader):
    kinds = ["start", "faulted", "start", "command", "paused", "returning"]
    forge(reader.path, [], [], [(BEGAN + 10 * i, kind, "") for i, kind in enumerate(kinds)])
    events = History(reader).loop(View(BEGAN + 35, BEGAN + 45))["events"]
    assert [event["kind"] for event in events] == ["start", "paused"]
