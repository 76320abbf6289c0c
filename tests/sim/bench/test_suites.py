"""What each suite measures, on runs short enough for a test."""

import json
import math
from importlib.util import find_spec

import numpy as np
import pytest

from reszo_online.methods.reszo import LinearReszo
from sim.bench import endurance, paper, peers, speed, timing
from sim.bench.optimisers import PEERS
from sim.bench.tables import MISSING
from sim.plants import Ridge
from tests.support import require


def entry_of(suite, name, runs=1):
    (task,) = [task for task in suite.tasks(True, runs) if task.name == name]
    return task.summarise([task.run(seed) for seed in range(runs)]) | {"runs": runs}


def rows_of(suite, results, name):
    (table,) = [table for table in suite.tables(results) if table.name == name]
    return {row[0]: dict(zip(table.header, row, strict=True)) for row in table.rows}


def test_a_curve_has_the_mean_and_the_interval_of_the_runs_that_held():
    runs = [[1, gap, gap / 1e4] for gap in np.linspace(0, 1, 11)] + [[1, 5, math.inf]]
    curves = paper._curves(runs)
    assert curves["queries"] == [0, 10, 20]
    assert [curves[key][1] for key in ("low", "mean", "high")] == pytest.approx([0.1, 0.5, 0.9])
    assert (curves["diverged"], curves["to_close"]) == (1, 20)


def test_the_cases_table_tells_slow_from_diverged_and_missing():
    def entry(*runs):
        return paper._curves(list(runs)) | {"runs": len(runs)}

    results = {
        "cases/ridge/tzo": entry([1, 0.5, 0.1, 0]),
        "cases/ridge/rszo": entry([1, 2, math.inf]),
        "cases/ridge/l-reszo": entry([1, 0, 0, 0]),
        "cases/ridge/q-reszo": entry([1, 0.5, 0.1, 0.01]),
    }
    row = rows_of(paper, results, "cases")["ridge, d = 500"]
    slow = "over 30 (1.0e-02)"
    assert list(row.values())[2:] == [
        "30",
        "diverges",
        "10",
        slow,
        MISSING,
        MISSING,
        "3.0",
        MISSING,
    ]


def test_l_reszo_is_ahead_of_tzo_on_rosenbrock():
    tzo, reszo = (paper._descend("rosenbrock", m, 800, {}, 0) for m in ("tzo", "l-reszo"))
    assert len(tzo) == len(reszo) == 81
    assert reszo[-1] < tzo[-1] < 1


def test_auto_is_ahead_of_l_bfgs_on_logistic():
    ours = paper._descend("logistic", "auto", 700, {}, 0)
    theirs = paper._l_bfgs("logistic", 700, 0)
    assert len(ours) == len(theirs) == 71
    assert ours[-1] < theirs[-1] < 0.1


def test_c_d_on_ridge_is_of_the_published_size():
    ratios = np.divide(
        entry_of(paper, "cd/ridge/100")["statistics"], paper.CD_PUBLISHED["ridge"][100]
    )
    assert ((ratios > 0.5) & (ratios < 2)).all()


def test_rescaling_leaves_the_papers_own_size_alone():
    plant = Ridge()
    assert paper.rescaled_options(plant, "q-reszo") == pytest.approx(plant.options("q-reszo"))


@pytest.mark.parametrize("trial", peers.TRIALS)
def test_staying_at_the_start_scores_one(trial):
    run = peers.Run(peers.TRIALS[trial], 0, 200)
    for _ in range(200):
        run.cost(run.start)
    assert run.score()[0] == pytest.approx(1, rel=0.1)
    with pytest.raises(peers.Over):
        run.cost(run.start)


@pytest.mark.parametrize("trial", ["quantised", "solar"])
@pytest.mark.parametrize("name", ["auto", *PEERS])
def test_every_optimiser_beats_staying_put_and_repeats_itself(name, trial):
    grid = [{}]
    if name != "auto":
        require(find_spec(PEERS[name].module.split(".")[0]), "the extra `peers`")
        grid = PEERS[name].grid[:: 1 + len(PEERS[name].grid) // 4]
    scores = peers._race(trial, name, grid, 120, 0)
    assert min(last for _, last in scores) < 1
    assert peers._race(trial, name, grid[:1], 120, 0) == scores[:1]


def test_the_table_names_a_peer_that_wins():
    grid = [{}, {"a": 1}, {"a": 2}]
    spsa = peers.best(grid, [[[8, 8], [1, 4], [4, 0.1]], [[8, 8], [4, 4], [4, 0.1]]])
    assert [spsa[span]["settings"] for span in peers.SPANS] == grid[1:]
    auto = peers.best([{}], [[[1, 1]]])
    results = {"noisy/spsa": spsa | {"runs": 2}, "noisy/auto": auto | {"runs": 2}}
    whole, last = (rows_of(peers, results, f"peers-{span}")["noisy, d = 8"] for span in peers.SPANS)
    assert (whole["SPSA"], whole["auto / best peer"]) == ("2.0 (8.0)", "0.50")
    assert last["auto / best peer"] == "10.00: SPSA wins"


@pytest.mark.parametrize("method", paper.RESZO)
def test_the_timed_window_agrees_with_lstsq(method):
    entry = timing.window(method, 60, 24, 0)
    assert entry["error"] < 1e-6
    assert 0 < entry["median"] <= entry["slowest"]


def test_the_audit_sees_a_wrong_step(monkeypatch):
    monkeypatch.setattr(LinearReszo, "_slope", lambda self, fit, point: 1.001 * fit)
    assert timing.accuracy("l-reszo", 40, 0)["error"] == pytest.approx(0.001, rel=0.01)


def test_the_census_counts_what_is_not_finite(tmp_path):
    with (tmp_path / "state").open("wb") as file:
        census = endurance._Census(file)
        census.dump({"a": [np.array([1, np.nan, np.inf]), -math.inf], "b": "nan"})
    assert (census.nans, census.infinities) == (1, 2)


def test_the_speed_tables_and_plot_show_what_was_measured(tmp_path, monkeypatch):
    monkeypatch.setattr(timing, "ROUNDS", 1)
    monkeypatch.setattr(endurance, "MOVES", 1)
    results = {
        "window/l-reszo/10": timing.window("l-reszo", 10, 24, 0),
        "accuracy/q-reszo": timing.accuracy("q-reszo", 40, 0),
        "small/auto/10": timing.small("auto", 10, 20, 0),
        "growth/auto": timing.growth((4, 8), 20, 0),
        "endurance/auto": endurance.measure(1500, 0),
        "loop": {"figures": {"cycle / round trip": 2.5}},
    }
    results = json.loads(json.dumps({name: e | {"machine": "m"} for name, e in results.items()}))
    shown = [table.name for table in speed.tables(results) if not table.empty]
    assert shown == ["window", "accuracy", "small", "growth", "endurance", "loop", "machine"]
    assert rows_of(speed, results, "endurance")["NaNs in it"]["1,500 cycles"] == "0"

    require(find_spec("matplotlib"), "the extra `plot`")
    from sim.bench.plots import draw

    assert draw("speed", results, tmp_path) == [tmp_path / "speed.png"]


def test_the_power_of_d_is_the_slope_on_log_axes():
    assert speed._powers([10, 100, 200], [1, 100, 800]) == [MISSING, "2.0", "3.0"]
