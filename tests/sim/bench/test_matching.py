"""The benchmark of targets on outputs."""

import pytest

from sim.bench import matching
from sim.bench.matching_plants import PLANTS
from sim.plants.base import generator


@pytest.mark.parametrize("kind", ["feeder", "flows", "mirrors"])
def test_staying_put_scores_one_and_targets_do_far_better(kind):
    plant = PLANTS[kind](generator(0))
    run = matching._Run(plant, plant.least(), generator(0, 1))
    run.cost(0 * plant.start + 0.5)
    assert run.regrets == [pytest.approx(1)]
    ((whole, last),) = matching._race(kind, "targets", [{}], 0)
    assert whole < 0.3
    assert last < 0.02


def test_the_response_matrix_is_a_real_rival():
    assert matching._best([matching._race("flows", "matrix", matching.MATRIX_GRID[::7], 0)]) == {
        "whole": pytest.approx(0.15, abs=0.15),
        "last": pytest.approx(0, abs=0.01),
    }


def test_targets_are_compared_with_the_best_of_the_others():
    scores = {"targets": (0.1, 0.02), "auto": (0.2, 0.5), "matrix": (0.4, 0.01)}
    results = {f"mesh/{name}": matching._best([[s]]) | {"runs": 1} for name, s in scores.items()}
    rows = [row for table in matching.tables(results) for row in table.rows if "mesh" in row[0]]
    assert [row[-1] for row in rows] == ["0.50", "2.00"]
