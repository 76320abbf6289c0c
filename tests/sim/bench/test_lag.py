"""The race on plants that lag."""

import pytest

from sim.bench import lag
from sim.bench.peers import best


@pytest.mark.parametrize("name", lag.METHODS)
def test_every_method_beats_staying_put(name):
    scores = lag.race("actuators", name, lag.METHODS[name][2][:2], 400, 0)
    assert min(last for _, last in scores) < 0.9


def test_the_table_compares_auto_with_the_best_peer():
    scores = {"auto": 0.1, "classic-es": 0.4, "held-spsa": 0.2}
    results = {f"kiln/{name}": best([{}], [[[s, s]]]) | {"runs": 1} for name, s in scores.items()}
    rows = {row[0]: row[1:] for row in lag.tables(results)[0].rows}
    assert rows["kiln, d = 2"] == ["0.10", "0.40", "0.20", "–", "0.50"]
    assert rows["geometric mean"][-1] == "0.50"
