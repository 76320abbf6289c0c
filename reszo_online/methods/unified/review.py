"""A review: new hypotheses replay the recent record, and are scored as the running filters were.

Mutation alone gets stuck, since a filter that took a lag for drift has a state to match.
"""

import numpy as np

from reszo_online.arguments import Vector
from reszo_online.methods.unified import hypotheses as hy
from reszo_online.methods.unified.filters import Filters
from reszo_online.methods.unified.record import Record
from reszo_online.methods.unified.settings import Settings
from reszo_online.snapshot import Stateful

BLOCKS = 3  # replayed in one cycle, so that no cycle takes long
LARGE = 64  # states, from which one longer block costs less
DECISIVE = 3.0  # the most log likelihood that one reading can win by
BORROWED = 0.2  # of its prior variance, that a borrowed Hessian keeps


class Review(Stateful):
    """The filters' `evidence` counts against the running filters. `fit` counts against the first
    candidate, which has the leader's hypothesis and began as blind as the others.
    """

    def __init__(self, filters: Filters, record: Record, s: Settings) -> None:
        self.filters, self._s, self.fit = filters, s, np.zeros(len(filters.p))
        # Only forecasts that had readings to rest on can be held against the running filters'.
        first = filters.cycle
        self._fair = first + (record.count - first) // 3 if first else s.opening

    def borrow(self, live: Filters, leader: int) -> None:
        """Those that respond as the leader does begin from its Hessian: a fine dither hides it."""
        filters, H = self.filters, live.layout.H
        alike = (hy.apart(filters.p, live.p[leader]) < hy.ALIKE) & (filters.warps[:, 1] == 0)
        filters.x[alike, H] = live.x[leader, H] * live.slopes()[leader]
        filters.P[alike, H, H] *= BORROWED

    def advance(self, record: Record, centre: Vector) -> bool:
        """Replay some more. True once it has caught up."""
        filters, temper = self.filters, self._s.temper
        large = filters.layout.states > LARGE
        for _ in range(1 if large else BLOCKS):
            first = filters.cycle
            last = min(first + self._s.block * (1 + large), record.count)
            changes = np.flatnonzero(record.changes[record.rows(first, last)])
            last = first + int(changes[0]) + 1 if changes.size else last
            rows = record.rows(first, last)
            then = centre if last == record.count else record.centres[rows[-1]]
            scored = np.flatnonzero(~np.isnan(record.scores[rows]))
            likelihood = filters.advance(record, last, then)[0][:, scored]
            wins = (likelihood - record.scores[rows[scored]]).clip(-DECISIVE, DECISIVE)
            filters.evidence += temper * wins @ (first + scored >= self._fair)
            self.fit += temper * (likelihood - likelihood[0]).clip(-DECISIVE, DECISIVE).sum(1)
            if changes.size:
                filters.doubt_change(filters.lit > 0)
            if last == record.count:
                return True
        return False
