"""A quick, seeded part of `reszo bench safety`."""

from collections import Counter

import pytest

from sim.bench.safety import catch, tables
from sim.safety.episode import simulate


def test_random_faults_commands_and_kills_break_no_promise():
    counts = Counter()
    for seed in range(12):
        report = simulate(seed, 300)
        assert not report.broken, report.story
        counts += report.counts
    assert counts["cycles"] > 500
    assert counts["kills"] > 10


def test_a_seed_gives_the_same_episode_again():
    assert simulate(1, 150) == simulate(1, 150)


@pytest.mark.parametrize("fault", ["applied", "idle"])
def test_a_planted_fault_is_caught(fault):
    _, planted = tables({f"planted/{fault}": catch(fault)})
    assert len(planted.rows) == 1
