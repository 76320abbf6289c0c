"""The estimator: a population of filters on one record, weighted by their forecasts."""

import math

import numpy as np
from numpy.random import Generator

from reszo_online.arguments import Vector
from reszo_online.methods.unified import candidates, changes
from reszo_online.methods.unified import hypotheses as hy
from reszo_online.methods.unified.arrays import Array, diagonals
from reszo_online.methods.unified.filters import Filters
from reszo_online.methods.unified.layout import Layout
from reszo_online.methods.unified.record import Record
from reszo_online.methods.unified.review import Review
from reszo_online.methods.unified.selection import CLEAR, Selection, pick
from reszo_online.methods.unified.settings import Settings
from reszo_online.snapshot import Stateful

BEHIND = 30.0  # the log odds against a filter, at most, so that it can come back
LONGEST_LAG = 400  # cycles, of those that are drawn


def affordable(most: int, layout: Layout) -> int:
    """A number of filters: fewer if they are large."""
    return max(4, int(most * min(1, (100 / layout.states) ** 1.5)))


class Estimator(Stateful):
    def __init__(
        self, layout: Layout, start: Vector, outputs: int, warped: bool, rng: Generator, s: Settings
    ) -> None:
        self.layout, self._warped, self._rng, self._s = layout, warped and s.warp, rng, s
        self.record = Record(start, outputs, s.record)
        self.live: Filters | None = None  # until two readings have differed
        self.weights = np.zeros(0)
        self.time_scale = (s.response_time or 0.0) / 2.3  # in cycles; the planner's to set
        self._detector = changes.Detector(s.alarm if s.changes else math.inf)
        self._selection = Selection(affordable(s.filters, layout), rng, s)
        self._review: Review | None = None
        self._reviews = 0
        # The cycles at which:
        self._first = 0  # the readings began to differ
        self.changed = 0  # the plant last changed,
        self._settled = 0  # and had settled from that
        self._shown = self._doubted = 0  # the signal was last clear, and last clear or lost
        self._due = 0  # the next review may begin

    @property
    def pending(self) -> int:
        """The cycles in the record that have not been learnt from."""
        return self.record.count - self.live.cycle if self.live else 0

    @property
    def opening(self) -> bool:
        most, cycles = self._s.opening, self.record.count - self._first
        return not self.live or (self.live.readings[0] < most and cycles < 2 * most)

    @property
    def signal(self) -> float:
        """The probability that the inputs have an effect."""
        return float(self.weights @ self.live.lit) if self.live else 1.0

    @property
    def faint(self) -> bool:
        """Whether the inputs have had no clear effect of late."""
        sweeps = 2 + 3 * max(1, self.time_scale) * (self._shown > 0)
        return self.record.count - self._shown > 8 + sweeps * self.layout.size

    @property
    def unseen(self) -> bool:
        """Whether they have never had one."""
        return not self._shown

    @property
    def unsure(self) -> bool:
        """Whether they had one, and the leading filters no longer know it."""
        return 0 < self._shown < self.record.count

    def learn(self, centre: Vector, probing: bool = True) -> None:
        """Catch up with the record, and expand the model about `centre`."""
        if self.opening:
            self._refit(centre)
        elif self.pending:
            while self.live and self.pending:
                self._advance(self.live, centre)
            if self.live and probing and self._s.reviews:
                self._go_on_reviewing(self.live, centre)
        if self.live and probing:
            self._look_for_signal(self.live)

    def reconsider(self) -> None:
        """Review the hypotheses at once, since they have led the search astray."""
        self._review, self._due, self._reviews, self._selection.credit = None, 0, 0, 0.0

    def inherit(self, before: "Estimator", centre: Vector) -> None:
        """Begin with another's hypotheses, noise and curvature, for other inputs of that plant."""
        if not (old := before.live) or old.centre is None:
            return
        p, g, H, own = old.p.copy(), self.layout.g, self.layout.H, abs(diagonals(old.P))
        p[:, hy.DEAD], p[:, hy.WARP] = p[:, hy.DEAD].max(1, keepdims=True), 0
        # The slopes where it began are a sample of those that the other inputs have now.
        slopes = old.x[:, g] - old.x[:, H] * (old.centre - before.record.start)[:, None]
        slopes = (slopes**2 / old.noise[:, None]).mean((1, 2)) + own[:, g].mean(1)
        bends = (old.x[:, H].var(1) / old.noise).mean(1) + own[:, H].mean(1)
        p[:, hy.SIGNAL], p[:, hy.DISTANCE] = np.log([bends, slopes / bends]) / 2
        live = Filters(p, self.layout, self.record, 0, self._s)
        live.x[:, :2], live.x[:, H] = old.x[:, :2], old.x[:, H].mean(1, keepdims=True)
        for name in ("noise", "weight", "warps", "lit", "known", "evidence", "readings"):
            setattr(live, name, getattr(old, name))
        live.centre, self.time_scale, self._shown = centre, before.time_scale, min(before._shown, 1)
        self._first, self._due = -self._s.record, 3 * self.layout.size
        self._weigh(live)

    def _weigh(self, live: Filters) -> None:
        live.evidence = np.maximum(live.evidence - live.evidence.max(), -BEHIND)
        odds = live.evidence + live.prior
        weights = np.exp(odds - odds.max())
        if not weights.sum() > 0:
            raise FloatingPointError("the filters' evidence is not finite")
        self.live, self.weights = live, weights / weights.sum()

    def _refit(self, centre: Vector) -> None:
        """While readings are few, every hypothesis is fitted to all of them afresh."""
        record, s = self.record, self._s
        if not self.live:
            self._first = self.changed = max(self._first, record.count - s.opening // 2)
            values = record.values[record.rows(self._first, record.count)]
            if len(values) < 3 or not (np.fmax.reduce(values) > np.fmin.reduce(values)).any():
                return
        elif not self.pending:
            return
        p = self._candidates(self._first)
        p = np.vstack([self.live.p, p]) if self.live else p
        trial = Filters(p, self.layout, record, self._first, s)
        trial.evidence = s.temper * trial.advance(record, record.count, centre)[0].sum(1)
        odds = trial.evidence + trial.prior + self._rng.gumbel(size=len(p))  # a weighted draw
        self._weigh(trial.take(np.argsort(-odds)[: self._selection.size]))
        self._due, record.scores[: record.count] = record.count, 0.0

    def _advance(self, live: Filters, centre: Vector) -> None:
        record, s, first = self.record, self._s, live.cycle
        likelihood, surprise = live.advance(record, min(first + s.block, record.count), centre)
        rows = record.rows(first, live.cycle)
        read = np.flatnonzero(~np.isnan(record.values[rows]).all(1))
        scored = read[first + read >= self._settled]
        record.scores[rows[scored]] = self.weights @ likelihood[:, scored]
        # That of the filters that were least surprised. The worst of many outputs is larger.
        surprises = 1 / (self.weights @ (1 / (surprise[:, read] + 1e-9)))
        surprises -= 2 * math.log(record.values.shape[1])
        if (onset := self._detector.watch((first + read).tolist(), surprises.tolist())) is None:
            live.evidence = live.evidence + s.temper * likelihood.sum(1)
            return self._weigh(live)
        rows = record.rows(onset := max(onset, live.cycle - s.window // 2), live.cycle)
        record.changes[rows[[0, -1]]], record.scores[rows] = True, np.nan
        if onset > self.changed + s.window // 2:  # alarms that come thick call for reviews
            self._settled = live.cycle + int(2 * self.time_scale)
            self._review, self._due = None, record.count + 20 + int(5 * self.time_scale)
        self.changed = onset + 1
        return self._weigh(changes.branch(live, self.weights, self._selection.size, s.dark))

    def _look_for_signal(self, live: Filters) -> None:
        """A lit filter can learn that its map is zero, and then forecasts as well as a dark one."""
        size, now = self.layout.size, self.record.count
        clear = self.weights @ (live.lit * (live.significance() > CLEAR)) > 0.5
        if clear and live.readings[0] > 2 * size + 8:
            self._shown = now
        # A plant that may be slow needs long probes of every input before it is given up.
        slow = max(360, 35 * size**2) * max(1, self.time_scale * (self._shown > 0))
        if clear or self.signal < 0.5:
            self._doubted = now
        elif now - self._doubted > (slow if self.layout.dynamics else 10 * (size + 7)):
            live.lit[:] = not self._s.dark

    def _go_on_reviewing(self, live: Filters, centre: Vector) -> None:
        record, s, now = self.record, self._s, self.record.count
        if not self._review and now >= self._due:
            window = 25 * self.time_scale + 30 * self.layout.size + record.capacity * self.faint
            window = min(max(window, s.window), 0.6 * record.capacity)
            first = max(self._first, now - int(window), 0)
            recent = self._reviews % 4 == 3 and not self.faint
            # In turn from the approach, which shows the response best, and from the last change.
            if (self._reviews % 2 or self.signal < 0.5) and first < self.changed < now - 10:
                first = self.changed
            elif recent:  # or from so late that a change which went unseen does not matter
                first = max(first, now - int(window / 3))
            elif not self._reviews % 2 and now < 0.8 * record.capacity:
                first = max(self._first, 0)
            trial = Filters(self._candidates(first), self.layout, record, first, s)
            trial.lit[2::3] = self.signal > 0.5
            self._review, self._reviews = Review(trial, record, s), self._reviews + 1
            if first > self.changed and not recent:
                self._review.borrow(live, int(self.weights.argmax()))
            self._due = now + int(min(s.review_gap * (now - 0.8 * self.changed), 2 * window))
        if self._review and self._review.advance(record, centre):
            self._weigh(self._selection.next(live, self.weights, self._review))
            self._review = None

    def _candidates(self, first: int) -> Array:
        record, rng, s, size = self.record, self._rng, self._s, self.layout.size
        longest = min(max(record.count / 3, 10), max(30, 4 * self.time_scale))
        if not self.opening and rng.random() < 0.3:
            longest = min(max(record.count, 10), LONGEST_LAG)
        count = affordable(s.candidates, self.layout)
        p = hy.draw(rng, count, size, max(longest, s.response_time or 0), s)
        if self.live:
            rows = np.r_[self.weights.argmax(), rng.permutation(pick(rng, self.weights, count - 1))]
            parents = self.live.p[rows]
            if not self.opening:
                parents[:, hy.SIGNAL] = np.log1p(self.live.strength()[rows]) / 2
            timed = s.delays and self.layout.dynamics and record.count - first > 20
            delays = candidates.dead_times(record, first) if timed else None
            p = candidates.vary(rng, parents, p, delays, self.layout.dynamics)
        if self._warped and record.count > size + 3:
            candidates.add_warps(rng, p)
        return p
