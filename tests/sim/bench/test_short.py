"""The benchmark of short budgets."""

import pytest

from sim.bench import short
from sim.bench.short_plants import RIGS
from sim.plants.base import generator


@pytest.mark.parametrize("plant", RIGS)
def test_staying_put_scores_one_and_auto_does_better(plant):
    rig = RIGS[plant](generator(0))
    run = short._Run(rig, generator(0, 1))
    run.cost(rig.start)
    assert run.regrets == [1]
    ((whole, last, _),) = short._race(plant, "auto", [{}], 0)
    assert last < whole < 0.7


def test_a_peer_is_scored_at_its_best_grid_point_for_each_span():
    results = {
        "reactor/auto": short._best([[[0.1, 0.02, 1e-3]]]) | {"runs": 1},
        "reactor/spsa": short._best([[[0.2, 0.5, 1e-3], [0.4, 0.01, 1e-3]]]) | {"runs": 1},
    }
    ratios = [
        row[-1] for table in short.tables(results) for row in table.rows if "reactor" in row[0]
    ]
    assert ratios == ["0.50", "2.00"]
