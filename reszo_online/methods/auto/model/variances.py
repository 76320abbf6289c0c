"""The variances of the surrogate's error sources, learnt by climbing their likelihood."""

import math

import numpy as np
from scipy.linalg.lapack import dposv

from reszo_online.arguments import Vector
from reszo_online.snapshot import Stateful

# The sources. Each is a variance that scales a fixed pattern of errors.
PRIOR = 0  # what was never known, or was forgotten at a jump
NOISE = 1  # the sensor's
MISFIT = 2  # the terms that the surrogate lacks, as a probe meets them
BEND = 3  # the same, as a move of the estimate meets them
LEVEL = 4  # random walks in time: of the value,
RATE = 5  # of its rate of change,
SLOPE = 6  # of the gradient,
VELOCITY = 7  # and of the gradient's rate of change
SOURCES = 8

MEMORY = 1000.0  # readings; evidence fades, since a plant's noise and drift change too
RECENT = 40.0  # readings over which a one-sided score shows that they have changed,
BIASED = 2.0  # when it is this many standard deviations from zero,
RELEASE = 0.5  # and then this share of the evidence is kept at each batch
STIFFNESS = 1.0  # damps a step for which there is little evidence yet
PRIOR_STIFFNESS = 3.0  # more, as few readings bear on it
DRIFT_STIFFNESS = 0.05  # less, as a first guess at a drift may be out by many orders
COUPLING = 1.0  # MISFIT and BEND have one cause, so they tend to move together
LARGEST_CHANGE = 1.0  # of a logarithm in one batch; the likelihood is far from quadratic


class Variances(Stateful):
    def __init__(self, values: Vector) -> None:
        self.values = values
        self._information = np.zeros((SOURCES, SOURCES))
        self._recent_score = np.zeros(SOURCES)
        self._recent_information = np.zeros(SOURCES)
        self._stiffness = np.diag([PRIOR_STIFFNESS, *[STIFFNESS] * 3, *[DRIFT_STIFFNESS] * 4])
        self._stiffness[MISFIT : BEND + 1, MISFIT : BEND + 1] += COUPLING * (2 * np.eye(2) - 1)

    def climb(self, score: Vector, information: Vector, readings: int) -> None:
        """One Gauss-Newton step in the logarithms, given the newest readings' score."""
        fade = math.exp(-readings / RECENT)
        self._recent_score = fade * self._recent_score + score
        self._recent_information = fade**2 * self._recent_information + information.diagonal()
        biased = self._recent_score**2 > BIASED**2 * self._recent_information
        keep = np.where(biased, math.sqrt(RELEASE), math.exp(-readings / MEMORY / 2))
        self._information = self._information * keep * keep[:, None] + information
        change = dposv(self._information + self._stiffness, score)[1]
        change /= max(1.0, abs(change).max() / LARGEST_CHANGE)
        self.values = self.values * np.exp(change)
