"""The bound on `auto`'s memory, and the benchmark that holds a real run against it."""

import tracemalloc
from importlib.util import find_spec

import numpy as np
import pytest

from reszo_online.managed import ManagedSeeker
from reszo_online.methods.auto.memory import memory
from sim.bench import limits


@pytest.mark.parametrize("sizes", [(20, 0, 4), (50, 0, 4), (2000, 0, 10), (300, 20, 2)])
def test_the_state_and_a_cycle_stay_within_the_bound(sizes):
    inputs, targets, constraints = sizes
    rng, names = np.random.default_rng(0), [f"y{i}" for i in range(targets + constraints)]
    tracemalloc.start()
    try:
        seeker = ManagedSeeker(
            np.full(inputs, 0.5),
            [(-1, 1)] * inputs,
            targets=dict.fromkeys(names[:targets], 0.0),
            constraints=dict.fromkeys(names[targets:], (-0.4, 0.4)),
            seed=0,
        )
        for _ in range(25):
            x = seeker.ask()
            outputs = x[: len(names)] + rng.normal(0, 1e-3, len(names))
            seeker.tell(x @ x, outputs=dict(zip(names, outputs, strict=True)))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    bound = memory(*sizes)
    assert len(seeker.dump()) < bound.state
    assert peak < bound.peak


def test_without_targets_the_most_inputs_and_constraints_fit():
    assert max(limits.Size(d, 0, 100).allowance for d in range(1, 2001)) < 2e9


@pytest.mark.skipif(not find_spec("resource"), reason="needs a child's peak memory")
def test_a_size_past_the_limit_is_refused_and_a_usual_one_is_measured():
    results = {
        name: limits.measure(limits.SIZES[name], True, 0) for name in ("past-the-limit", "usual")
    }
    assert results["past-the-limit"] == {"refused": True}
    assert results["usual"]["journal"] > 0
    (table,) = limits.tables(results)
    assert (table.rows[0][1], table.rows[-1][3]) == ("60", "refused")
