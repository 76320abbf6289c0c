"""Decides, while the model searches, when the believed response must be put to the test."""

from typing import Literal

from reszo_online.arguments import Vector
from reszo_online.methods.auto.response import parameters as p
from reszo_online.methods.auto.response.dynamics import Dynamics
from reszo_online.methods.auto.response.fit import guarded
from reszo_online.methods.auto.response.pause import Finding, Pauses
from reszo_online.methods.auto.response.record import Record
from reszo_online.methods.auto.response.region import Region
from reszo_online.methods.auto.response.review import Verdict, review
from reszo_online.methods.base import Method
from reszo_online.snapshot import Stateful

Action = Literal["step test", "experiment", "backlash"]


class Watch(Stateful):
    """It counts in holds of so many cycles, and takes their settled values."""

    def __init__(self, region: Region, place: Vector, cycles: int, known: bool) -> None:
        self._region, self._cycles = region, cycles
        # Holds show the response by themselves, where the record can be fitted.
        self.pauses = Pauses(cycles, repeats=cycles == 1 or region.grouped)
        self.known = self._tried = known
        self.guesses: list[Dynamics] = []  # at the responses, when it calls for an action
        self._home = place
        self.behind = place  # it follows the estimate slowly, and so shows how fast that travels
        self._travelled, self._recent = not known, [place]
        self._spacing = self._wait = 0.0  # cycles between tests, and until the next may come
        self.approaching = False  # the experiment has left the approach to the model
        self._costs: list[float] = []  # the first, and the latest
        self._moved = 0  # pauses in which the reading did
        self._exact = False  # the plant has repeated its readings to the last digit
        self._reviews = self._excused = 0  # made since it last travelled, and still to be left out

    def add(
        self, readings: list[float], model: Method, record: Record, believed: list[Dynamics]
    ) -> Action | None:
        self.guesses = believed
        self._costs = [*self._costs[:2], *self._costs[2:][1 - p.FIRST_PAUSE :], readings[0]]
        if (finding := self.pauses.add(readings)) is not None:
            with guarded():
                return self._review(finding, model.estimate, record)
        every = (
            p.FIRST_PAUSE
            if self._cycles == 1 or self.approaching or not self._region.steered
            else 1
        )
        if self.pauses.active or self.pauses.count % every:
            return None
        return self._follow(model, every)

    def origin(self, estimate: Vector) -> Vector:
        """Where an experiment should start: at the start, if the search has only done harm since."""
        return (
            self._home
            if self._worse
            and self._cycles == 1
            and self._spacing <= p.TESTS_APART
            and self.pauses.count < p.ROWS
            else estimate
        )

    @property
    def _worse(self) -> bool:
        """Whether most of the latest readings are worse than the first two."""
        latest = sorted(self._costs[2:])
        return bool(latest) and latest[len(latest) // 3] > max(self._costs[:2])

    def tested(self, prompt: bool) -> None:
        """A step test or an experiment has found no dynamics."""
        self.known |= prompt
        self._tried = True
        self.pauses.excuse()

    def _follow(self, model: Method, holds: int) -> Action | None:
        """After a quick, long move the operating point is new, and so may the response be."""
        estimate, pauses = model.estimate, self.pauses
        memory = max(p.TRAVEL_TIME / self._cycles, 2 * p.FIRST_PAUSE)
        self.behind = self.behind + (estimate - self.behind) * holds / memory
        if not self._travelled and self._region.distance(estimate, self.behind) > p.TRAVEL * (
            1 if self._cycles == 1 else p.HELD_TRAVEL
        ):
            self._travelled, self._reviews, self._excused = True, 0, 0
            pauses.begin_again()
        moved, self._recent = (
            self._region.distance(estimate, self._recent[0]),
            [*self._recent[-2:], estimate],
        )
        self._wait -= holds * self._cycles
        if not self._travelled:
            return None
        if self._cycles > 1 and self._region.steered and not self.approaching:
            return "experiment"  # which also gets to the optimum sooner than holds do
        # During the approach, a test would cost far more than after it.
        least, most = (share * (estimate.size + p.APPROACH) for share in p.APPROACH_SHARES)
        if pauses.count < least:
            return None
        suspect = self._cycles == 1 and (self._worse or self._moved > 1)
        overdue = (pauses.count >= most or suspect) and not self._spacing
        calm = moved < (p.AT_REST if self._spacing else p.ARRIVED)
        if self._wait > 0 or not (calm or overdue):
            return None
        self._travelled = self.approaching = False
        self._wait = self._spacing = min(max(1.5 * self._spacing, p.TESTS_APART), p.FARTHEST_APART)
        if self._cycles == 1 and not self._exact:
            return "step test"
        self.behind = estimate
        return "experiment" if self._cycles > 1 else None

    def _review(self, finding: Finding, estimate: Vector, record: Record) -> Action | None:
        self._exact = finding.exact or (self._exact and not finding.moved)
        self._moved += finding.moved + finding.certain
        self._excused -= 1
        if self._excused >= 0:
            return None
        self._reviews += 1
        self._excused = min(self._reviews - p.FREE_REVIEWS, p.MOST_EXCUSED)
        centre, grouped = self._region.inward(estimate), self._region.grouped
        verdicts = [
            Verdict(believed, finding.certain)
            if grouped
            else review(record, i, centre, believed, finding)
            for i, believed in enumerate(self.guesses)
        ]
        self.guesses = [verdict.guess for verdict in verdicts]
        if not any(verdict.refuted for verdict in verdicts):
            self.known |= finding.prompt or any(verdict.confirmed for verdict in verdicts)
            unproven = not (self.known or self._tried) and self.pauses.count >= p.UNPROVEN
            return "experiment" if unproven else None
        if self._cycles > 1:
            return "experiment"
        if not grouped and all(guess.static for guess in self.guesses):
            return "backlash"
        early = not (self._tried or record.cut) and len(record) <= 2 * p.SHORT_RECORD
        return "experiment" if early else "step test"
