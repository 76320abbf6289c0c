"""The truth that a random plant gives for scoring must be the truth of its readings."""

import numpy as np
import pytest

from sim.plants.random import TRAITS, RandomPlant, traits_of

PLAIN = {"response": "instant", "noise": "white", "swing": "none"}
PLAIN |= {"optimum": "still", "signal": "steady"}


def plain(seed, cycles=300, repeat=0, **traits):
    return RandomPlant(seed, repeat, cycles, **PLAIN | traits)


def above_the_start(plant, x):
    """Readings at `x` less those at the start, which have the same noise, in gaps."""
    readings = np.array([plant.read([x, plant.start]) for _ in range(plant.cycles)])
    return (readings[:, 0] - readings[:, 1]) / plant.scale


@pytest.mark.parametrize("shape", TRAITS["shape"])
def test_the_optimum_is_the_lowest_point_within_the_bounds(shape):
    for seed in range(12):
        plant = RandomPlant(seed, cycles=50, shape=shape, start="far")
        best, span = plant.optimum(49), plant.high - plant.low
        nearby = best + 0.1 * span * np.random.default_rng(seed).normal(size=(200, plant.size))
        assert plant.gap(np.clip(nearby, plant.low, plant.high), 49).min() > -1e-12
        assert plant.gap(best, 49) == pytest.approx(0, abs=1e-12)
        assert plant.gap(plant.start) == pytest.approx(1)
        assert np.all((plant.low < plant.start) & (plant.start < plant.high))
        assert np.all((plant.low <= best) & (best <= plant.high))
        assert np.any((best == plant.low) | (best == plant.high)) == (shape == "bound")


@pytest.mark.parametrize("response", TRAITS["response"])
def test_a_step_settles_at_the_gap_in_the_settling_time(response):
    for seed in range(3):
        plant = plain(seed, response=response, shape="bowl", start="far")
        left = abs(above_the_start(plant, plant.optimum()) + 1)
        assert left[-1] < (0.03 if response == "backlash" else 1e-4)
        if plant.settling and response != "meter":  # which shows a step in its first cycle
            least = 0.03 if response == "inertia" else 0.1  # the passing term may offset the lag
            assert left[int(plant.settling / 4) :].max() > least
        assert left[int(plant.settling) + 1 :].max() < (0.3 if response == "inertia" else 0.12)


@pytest.mark.parametrize("response", TRAITS["response"])
def test_runs_side_by_side_read_as_they_do_alone(response):
    together, alone = (RandomPlant(3, cycles=40, response=response, inputs="3") for _ in range(2))
    for x in np.random.default_rng(0).uniform(alone.low, alone.high, (40, 3, 3)):
        assert (together.read(x)[1] - alone.read(x[1])) / alone.scale == pytest.approx(0, abs=1e-9)


def test_the_meter_holds_its_reading():
    plant = plain(1, response="meter")
    readings = [plant.read(plant.start) for _ in range(100)]
    assert set(np.diff(np.flatnonzero(np.diff(readings)))) == {plant.settling + 1}


@pytest.mark.parametrize("noise", TRAITS["noise"])
def test_the_noise_has_its_level_and_its_kind(noise):
    plant = plain(2, 3000, noise=noise)
    readings = np.array([plant.read(plant.start) for _ in range(plant.cycles)])
    errors = (readings - np.median(readings)) / plant.noise
    usual = errors[abs(errors) < 5]
    assert usual.std() == pytest.approx(1, abs=0.5 if noise == "coarse" else 0.15)
    assert (usual.size < errors.size) == (noise == "spikes")
    assert (np.corrcoef(usual[1:], usual[:-1])[0, 1] > 0.2) == (noise == "coloured")
    assert (len(set(readings)) < 10) == (noise == "coarse")


@pytest.mark.parametrize("optimum", TRAITS["optimum"])
def test_the_readings_follow_the_gap_except_in_the_dark(optimum):
    plant = plain(4, optimum=optimum, signal="lost")
    x, every = plant.optimum(), slice(None)
    expected = (plant.gap(x, every) - plant.gap(plant.start, every)) * ~plant.dark
    assert above_the_start(plant, x) == pytest.approx(expected, abs=1e-9)
    assert (plant.gap(x, every).max() > 1e-3) == (optimum != "still")
    assert plant.dark.any()
    assert plant.changes == list(1 + np.flatnonzero(abs(np.diff(expected)) > 0.03))
    assert plant.regret(plant.gap(plant.start, every))[0] == pytest.approx(1)


@pytest.mark.parametrize("swing", ["baseline", "gain"])
def test_only_a_swinging_gain_changes_what_a_move_is_worth(swing):
    plant, again = (plain(5, 1000, swing=swing) for _ in range(2))
    assert (np.ptp(above_the_start(plant, plant.optimum())) > 0.01) == (swing == "gain")
    assert np.std([again.read(again.start) for _ in range(1000)]) > 2 * again.noise


def test_a_repeat_is_the_same_plant_with_other_noise():
    first, same, other = (plain(6, repeat=repeat) for repeat in (0, 0, 1))
    assert np.array_equal(first.optimum(), other.optimum())
    assert first.read(first.start) == same.read(first.start) != other.read(first.start)


def test_a_new_trait_leaves_the_others_as_they_are(monkeypatch):
    before = RandomPlant(7)
    monkeypatch.setattr("sim.plants.random.traits.TRAITS", {"limits": {"a": 1, "b": 1}} | TRAITS)
    after = RandomPlant(7)
    assert after.traits.items() > before.traits.items()
    assert after.read(after.start) == before.read(before.start)


def test_every_kind_is_drawn_and_no_other_is_taken():
    drawn = {pair for seed in range(100) for pair in traits_of(seed).items()}
    assert drawn == {(trait, kind) for trait, kinds in TRAITS.items() for kind in kinds}
    with pytest.raises(ValueError, match="no trait"):
        RandomPlant(0, colour="red")
    with pytest.raises(ValueError, match="white"):
        RandomPlant(0, noise="red")
