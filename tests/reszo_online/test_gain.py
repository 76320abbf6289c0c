import math
from collections import deque

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from reszo_online import snapshot
from reszo_online.gain import Verification
from sim.bench import verify


def finish(verification, read):
    places = []
    while not verification.done:
        places.append(verification.at_start)
        verification.add(read(verification.at_start, len(places)))
    return places


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.floats(-50, 50), st.floats(-1, 1), st.integers(0, 99))
def test_a_steady_drift_cancels(difference, rate, seed):
    verification = Verification(0, seed, blocks=12)
    finish(verification, lambda start, t: rate * t + (0 if start else difference))
    gain = verification.result()
    assert gain.difference == pytest.approx(difference, abs=1e-9)
    assert gain.estimate_cost - gain.start_cost == pytest.approx(difference, abs=1e-9)
    assert gain.low <= gain.difference <= gain.high


def test_the_order_is_balanced_and_random():
    orders = [finish(Verification(0, seed), lambda *_: 1.0) for seed in (0, 0, 1)]
    assert orders[0] == orders[1] != orders[2]
    assert all(2 * sum(order) == len(order) for order in orders)


@pytest.mark.parametrize("dead_time", [3, 7, 12, 20])
def test_a_response_time_that_was_underestimated_lengthens_the_blocks(dead_time):
    verification, line = Verification(1, 0), deque([5.0] * dead_time)

    def read(start, _):
        line.append(9.0 if start else 5.0)
        return line.popleft()

    finish(verification, read)
    gain = verification.result()
    assert (gain.start_cost, gain.estimate_cost) == pytest.approx((9, 5), abs=0.05)


@pytest.mark.parametrize("gain", [0, 3])
def test_the_interval_covers_the_truth_under_drift_and_lag(gain):
    figures = verify.coverage(1.0, gain, 40)
    assert figures["covered"] >= 0.9
    assert figures["found"] >= 0.8 if gain else figures["found"] <= 0.1


def test_it_resumes_from_a_snapshot_and_ignores_what_is_no_reading():
    first = Verification(2, 0)
    first.add(1.0)
    progress = first.progress
    first.add(math.nan)
    assert 0 < progress == first.progress < 1
    second = snapshot.load(snapshot.dump(first))
    for verification in (first, second):
        finish(verification, lambda start, t: start + math.sin(t * t))
    assert first.result() == second.result()
    assert (first.progress, first.at_start) == (1, False)


def test_bad_use_is_refused():
    for arguments in [(-1,), (math.nan,), (0, 0, 8), (0, 0, 12, 0)]:
        with pytest.raises(ValueError, match="or more"):
            Verification(*arguments)
    with pytest.raises(ValueError, match="too few readings"):
        Verification(0).result()
