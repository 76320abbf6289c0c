"""Targets on a plant that answers late."""

import numpy as np
import pytest

from reszo_online.managed import ManagedSeeker
from tests.reszo_online.methods.auto.test_targets import Rig, drive


class Late:
    """Each input passes a dead time and a lag. The meter is renewed every `refresh` cycles."""

    def __init__(self, delays=0, lag=0.0, refresh=1, drift=0.0):
        self.rig, self.line, self.state = Rig(), [np.zeros(3)] * 50, np.zeros(3)
        self.delays, self.lag, self.refresh, self.drift = delays, lag, refresh, drift
        self.cycle = 0

    def __call__(self, x):
        self.line.append(x)
        arrived = [self.line[-1 - d][i] for i, d in enumerate(np.broadcast_to(self.delays, 3))]
        self.state += (arrived - self.state) / (1 + self.lag)
        if self.cycle % self.refresh == 0:
            self.shown = self.rig(self.state - self.drift * self.cycle)
        self.cycle += 1
        return self.shown

    def misses(self, points):
        return np.linalg.norm(points - self.rig.best - self.drift * self.cycle, axis=-1)


@pytest.mark.parametrize(
    ("response", "cycles", "times"),
    [
        ({}, 40, (0, 0)),
        ({"delays": 3}, 120, (3, 4)),
        ({"delays": 25}, 1500, (24, 36)),
        ({"lag": 4}, 250, (7, 13)),
        ({"lag": 40}, 1800, (60, 130)),
        ({"delays": 2, "lag": 2}, 200, (5, 9)),
        ({"delays": [0, 0, 6]}, 400, (4, 9)),
        ({"refresh": 5}, 300, (2, 6)),
    ],
    ids=str,
)
def test_the_response_time_is_measured_and_the_targets_are_met(response, cycles, times):
    plant = Late(**response)
    seeker = plant.rig.seeker(dynamics=True)
    assert seeker.diagnostics.response_time is None
    assert plant.misses(drive(seeker, plant, cycles)[-10:]).max() < 0.03
    assert times[0] <= seeker.diagnostics.response_time <= times[1]


def test_a_drift_is_not_taken_for_a_lag():
    plant = Late(drift=0.003)
    seeker = plant.rig.seeker(dynamics=True)
    drive(seeker, plant, 130)
    assert plant.misses(seeker.estimate) < 0.03
    assert seeker.diagnostics.response_time <= 1


def test_a_lag_that_appears_later_is_found():
    plant = Late()
    seeker = plant.rig.seeker(dynamics=True)
    drive(seeker, plant, 60)
    plant.delays, plant.rig.best = 5, plant.rig.best + 0.2
    assert plant.misses(drive(seeker, plant, 400)[-30:]).max() < 0.03
    assert seeker.diagnostics.response_time >= 4


def test_the_limits_hold_in_tests_and_holds_while_readings_are_lost():
    plant = Late(lag=3)
    seeker = plant.rig.seeker(dynamics=True, max_step=0.02, max_dither=0.05)
    points = [np.zeros(3)]
    for cycle in range(400):
        estimate, x = seeker.estimate, seeker.ask()
        points.append(x)
        outputs = plant(x) | {f"y{cycle % 11}": None}
        seeker.skip() if cycle % 13 == 5 else seeker.tell(outputs=outputs)
        assert cycle > 20 or abs(x - estimate).max() <= 0.05 + 1e-12
    assert abs(np.diff(points, axis=0)).max() <= 0.02 + 1e-12
    assert plant.misses(seeker.estimate) < 0.03


def test_a_snapshot_taken_during_a_test_goes_on_alike():
    plants = Late(lag=4), Late(lag=4)
    seeker = plants[0].rig.seeker(dynamics=True)
    for x in drive(seeker, plants[0], 8):
        plants[1](x)
    twin = ManagedSeeker.load(seeker.dump())
    assert np.array_equal(drive(seeker, plants[0], 60), drive(twin, plants[1], 60))
