"""The benchmark of the error bars, and the bars themselves."""

from sim.bench import calibration


def coverage(name, runs):
    return calibration._coverage([calibration.errors(name, (300,), seed) for seed in range(runs)])


def test_the_bars_cover_the_optimum_of_a_noisy_bowl_and_miss_it_among_ripples():
    results = {name: coverage(name, 3) for name in ("bowl, d = 4", "ripples, d = 4")}
    (bowl,), (ripples,) = (entry["covered"] for entry in results.values())
    assert bowl > 0.8 > ripples
    (table,) = calibration.tables(results)
    assert table.rows[1][2] == f"{bowl:.0%}"
