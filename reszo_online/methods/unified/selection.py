"""The next generation: the better half of the filters, the best candidates, and mutated copies."""

import numpy as np
from numpy.random import Generator

from reszo_online.methods.unified import hypotheses as hy
from reszo_online.methods.unified.arrays import Array, Index, diagonals
from reszo_online.methods.unified.filters import Filters
from reszo_online.methods.unified.review import Review
from reszo_online.methods.unified.settings import Settings
from reszo_online.snapshot import Stateful

# All in log odds.
ENTRY = 3.0  # what a candidate must win by, as the best of many is lucky
HEAD_START = 8.0  # what the running filters may lead by for their longer memory alone
CLEAR = 6.0  # at which a map differs from zero


def pick(rng: Generator, weights: Array, count: int) -> Index:
    """Systematic resampling, on flattened weights so that the runners-up have children too."""
    shares = np.sqrt(weights).cumsum()
    points = shares[-1] * (rng.random() + np.arange(count)) / count
    return np.asarray(np.searchsorted(shares, points))


class Selection(Stateful):
    def __init__(self, size: int, rng: Generator, s: Settings) -> None:
        self.size, self._rng, self._s = size, rng, s
        # What the leading response has won by in earlier reviews. It was learnt over the whole
        # run, and one review sees only the end.
        self.credit = 0.0

    def next(self, live: Filters, weights: Array, review: Review) -> Filters:
        s, trial, leader = self._s, review.filters, live.p[weights.argmax()]
        trial.prior, dark = hy.log_prior(trial.p, s), weights @ live.lit < 0.5
        if (trial.known[0] != live.known[0]).any():  # their forecasts are of different outputs
            more = trial.known[0].sum() > live.known[0].sum()
            return trial.take(np.argsort(-review.fit - trial.prior)[: self.size]) if more else live

        # Another response must beat the leader's on equal terms. Otherwise the state decides.
        alike = hy.apart(trial.p, leader) < hy.ALIKE
        alike[0] = True  # the leader when the review began
        fit = review.fit - review.fit[alike].max()
        wins = np.where(alike | dark, trial.evidence, np.minimum(fit, trial.evidence + HEAD_START))
        wins -= ENTRY + self._switching(trial.p, leader)
        if dark:  # a signal is back only if it shows, and beats new filters that have none
            wins -= 2 + trial.evidence[trial.lit == 0].max(initial=0)
            wins[trial.significance() < CLEAR] = -np.inf
        best = np.argsort(-wins - trial.prior)
        new = trial.take(best := best[trial.lit[best] > 0][: self.size // 4])
        new.evidence = np.maximum(wins[best], -20 if dark else -8) + weights @ live.evidence

        # In the dark, lit filters would learn a gain of zero, and forget the map for it.
        kept = np.argsort(-weights)
        kept = kept[live.lit[kept] != dark][: self.size // 2]
        parents = pick(self._rng, weights[kept], self.size - kept.size - best.size)
        copies, live = live.take(kept[parents[::-1]]), live.take(kept)
        self._mutate(copies, trial.p[np.where(alike, fit + trial.prior, -np.inf).argmax()])
        copies.evidence -= 0.5 + self._switching(copies.p, leader)
        # Readings soon show a drift, but hardly its absence. So one must go on showing itself.
        floor = np.minimum(live.p[:, hy.DRIFT], np.array([s.walk, s.acceleration]) - s.stillest)
        live.p[:, hy.DRIFT] = np.maximum(live.p[:, hy.DRIFT] - s.calming, floor)
        live.extend(new, copies)
        live.prior = hy.log_prior(live.p, s)
        if not (dark or alike.all()):
            credit = self.credit + min(max(-fit[~alike].max() / 3, -2), 3)
            self.credit = 0.0 if wins[~alike].max() > 0 else min(max(credit, 0.0), s.loyalty)
        return live

    def _switching(self, p: Array, leader: Array) -> Array:
        return np.asarray((1.5 + self.credit) * np.minimum(hy.apart(p, leader), 2))

    def _mutate(self, copies: Filters, rival: Array) -> None:
        """The last takes the best candidate's values. The first doubts the dark or the drift."""
        rng, s, layout, old = self._rng, self._s, copies.layout, copies.p
        copies.p = p = hy.mutate(rng, old, 0.4)
        p[-1] = np.r_[rival[: hy.WARP], old[-1, hy.WARP], rival[hy.DEAD]]
        if not copies.lit[0]:
            p[0], copies.lit[0] = old[0], 1
            copies.evidence[0] -= 5
        elif len(p) > 1 or rng.random() < 0.5:
            drift = old[0, hy.DRIFT] + rng.choice([-1, 1], p=[0.4, 0.6]) * rng.uniform(0.5, 2.5, 2)
            p[0] = old[0]
            p[0, hy.DRIFT] = drift.clip(hy.LOW[hy.DRIFT], hy.HIGH[hy.DRIFT])
        # A copy with a larger variance gets the doubt that it would have had.
        more = np.exp(2 * p[:, : hy.MISFIT]) - np.exp(2 * old[:, : hy.MISFIT])
        more = np.maximum(more, 0) * copies.strength()[:, None]
        copies.doubt_transients(s.distance**2 * more[:, hy.KICK : hy.RING])
        walk, acceleration = s.window * more[:, hy.DRIFT].T[:, :, None]
        diagonals(copies.P)[:, layout.g] += walk + acceleration * s.window**2 / 6
        diagonals(copies.P)[:, layout.v] += acceleration
