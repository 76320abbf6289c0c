"""The suites on random plants. Nothing here depends on how well `auto` does."""

import json
from dataclasses import asdict, replace

import numpy as np
import pytest
from typer.testing import CliRunner

from reszo_online import Seeker
from reszo_online.cli import app
from reszo_online.methods import METHODS
from reszo_online.methods.base import Diagnostics
from reszo_online.methods.unified import Unified
from reszo_online.methods.unified.settings import Settings
from sim.bench import ablation, random, tuned
from sim.plants.random import RandomPlant
from tests.support import ROOT


def entry(*regrets, **more):
    return random.by_seed([(seed, {"regret": r, **more}) for seed, r in enumerate(regrets)])


def rows_of(table):
    return {row[0]: row[1:] for row in table.rows}


@pytest.mark.parametrize("name", tuned.PEERS)
def test_a_tuned_peer_finds_the_optimum_of_a_plant_that_lags(name):
    traits = {"inputs": "2", "response": "actuators", "signal": "steady", "optimum": "still"}
    plant = RandomPlant(1, cycles=800, swing="none", **traits)
    regrets = tuned.race(plant, *tuned.PEERS[name], np.random.default_rng(0))
    assert regrets[1].min() < 0.05 < regrets[1].max()


def test_the_status_is_held_against_the_truth():
    plant = RandomPlant(1, cycles=2000, response="meter", signal="lost", optimum="still")
    (dusk, dawn), end, span = plant.changes, plant.cycles - 1, plant.high - plant.low
    true = Diagnostics(span, plant.noise, "tracking", plant.settling, 0.01 * span)

    def errors(cycle, estimate, **said):
        verdicts = random.judge(plant, cycle, estimate, replace(true, **said))
        return {name for name, wrong in verdicts if wrong}

    best, far = plant.optimum(), np.where(plant.start < plant.optimum(), plant.low, plant.high)
    assert errors(end, best) == set()
    assert errors(end, far) == {"far", "bars"}
    assert errors(end, best, phase="no signal") == {"denies", "silent"}
    assert errors(end, best, noise=2.1 * plant.noise, response_time=40) == {"noise", "response"}
    assert errors(dawn - 1, best) == {"misses"}
    assert errors(dusk + 5, far) == errors(dawn + 5, far) == errors(5, far) == set()


def test_the_reference_is_the_better_peer_of_each_plant_and_span():
    status = {name: [1, 4] for name in random.ERRORS}
    more = {"traits": {"noise": "white"}, "status": status, "mean": 2, "slowest": 9}
    results = {
        "random/auto": entry([0.1, 1e-9], [2.0, 0.4], **more),
        "random/classic-es": entry([0.2, 1e-7], [0.5, 0.1]),
        "random/held-spsa": entry([0.4, 0.3], [0.25, 0.2]),
    }
    regret, traits, status, numerics = map(rows_of, random.tables(results))
    assert regret["auto"] == ["2.00", "2.00", "1 of 2"]
    assert traits == {"noise: white": ["2", "2.00", "2.00", "1"]}
    assert status["denies a signal"][:2] == ["25.0%", "8"]
    assert numerics["slowest cycle over the mean"] == ["4.5"]


def test_other_seeds_are_saved_apart_and_fill_the_page(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("<!-- table random-regret -->\n<!-- end -->", encoding="utf-8")
    line = ["bench", "--quick", "--first-seed", "7", "--runs", "1", "--workers", "1"]
    line += ["--out", str(tmp_path), "--page", str(page)]
    assert CliRunner().invoke(app, [*line, "lag"]).exit_code == 2
    assert CliRunner().invoke(app, [*line, "random"]).exit_code == 0
    results = json.loads((tmp_path / "random-quick-from-7.json").read_text())["results"]
    assert [list(result["plants"]) for result in results.values()] == [["7"]] * 3
    assert "seeds 7 to 7" in page.read_text(encoding="utf-8")


def test_each_ablation_changes_its_own_switch_alone():
    defaults = asdict(Settings())
    assert ablation.without(ablation.FULL) == Settings()
    assert ablation.switches()
    for switch in ablation.switches():
        changed = asdict(ablation.without(switch)).items() - defaults.items()
        assert changed == {(switch, not defaults[switch])}


def test_the_ablation_drives_the_method_as_a_seeker_does(monkeypatch):
    monkeypatch.setitem(METHODS, "auto", Unified)
    ours, theirs = (RandomPlant(2, cycles=40, inputs="2") for _ in range(2))
    seeker = Seeker(theirs.start, theirs.bounds, seed=2)
    for x in ablation.drive(Settings(), 2, 40, ours.start, ours.bounds, ours.read):
        assert seeker.ask() == pytest.approx(x)
        seeker.tell(theirs.read(x))


def test_the_ablation_runs_every_group(monkeypatch):
    monkeypatch.setattr(ablation, "QUICK_CYCLES", 12)
    tasks = [task for task in ablation.tasks(True, 1) if task.matches(ablation.FULL)]
    (table,) = ablation.tables({task.name: task.summarise([task.run(0)]) for task in tasks})
    assert table.rows[0][1:4] == ["1.00"] * 3
    assert table.rows[0][5:] == ["1.00, 1.00"] * 3
    assert all(RandomPlant(seed).size <= 6 for seed in ablation.small_seeds(0, 24))


def test_the_ablation_compares_runs_of_the_same_seed():
    switch = ablation.switches()[0]
    results = {
        "random/unified/full": entry([0.1, 0.01], [0.5, 0.02]),
        f"random/unified/{switch}": entry([0.1, 0.09], [2.0, 0.02]),
        "farm/unified/full": entry([0.2, 0.1]),
        f"farm/unified/{switch}": entry([0.1, 0.4]),
    }
    row = rows_of(ablation.tables(results)[0])[f"`{switch}`"]
    assert row == ["2.00", "3.00", "9.00", "1", "–", "–", "0.50, 4.00"]


def test_the_page_has_a_place_for_every_table():
    page = (ROOT / "docs" / "benchmarks.md").read_text(encoding="utf-8")
    for table in random.tables({}) + ablation.tables({}):
        assert table.empty
        assert f"<!-- table {table.name} -->" in page
