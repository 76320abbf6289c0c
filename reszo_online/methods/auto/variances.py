"""The variances of the surrogate's error sources, learnt by climbing their likelihood."""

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

MEMORY = 1000.0
STIFFNESS = 1.0
PRIOR_STIFFNESS = 3.0
COUPLING = 1.0
LARGEST_CHANGE = 1.0
RECENT = 40.0
BIASED = 2.0
RELEASE = 0.5
KICK = 0.0


class Variances(Stateful):
    def __init__(self, values: Vector) -> None:
        self.values = values
        self._information = np.zeros((SOURCES, SOURCES))
        self._recent_score = np.zeros(SOURCES)
        self._recent_information = np.zeros(SOURCES)
        self._stiffness = STIFFNESS * np.eye(SOURCES)
        self._stiffness[PRIOR, PRIOR] = PRIOR_STIFFNESS
        self._stiffness[MISFIT : BEND + 1, MISFIT : BEND + 1] += COUPLING * (2 * np.eye(2) - 1)

    def climb(self, score: Vector, information: Vector, readings: int) -> Vector:
        """One Gauss-Newton step in the logarithms, given the newest readings' score."""
        fade = np.exp(-readings / RECENT)
        self._recent_score = fade * self._recent_score + score
        self._recent_information = fade**2 * self._recent_information + information.diagonal()
        biased = self._recent_score**2 > BIASED**2 * self._recent_information
        keep = np.where(biased, RELEASE**0.5, np.exp(-readings / MEMORY / 2))
        self._information = self._information * keep * keep[:, None] + information
        change: Vector = dposv(self._information + self._stiffness, score)[1]
        if KICK:
            change[LEVEL:] += KICK * (biased & (self._recent_score > 0) & (score > 0))[LEVEL:]
        change /= max(1.0, abs(change).max() / LARGEST_CHANGE)
        self.values = self.values * np.exp(change)
        return change

    def confine(self, floor: Vector, ceiling: float) -> None:
        self.values = np.minimum(np.maximum(self.values, floor), ceiling)
