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
from reszo_online.methods.auto.response.step_test import answered_at_once
from reszo_online.methods.base import Method
from reszo_online.snapshot import Stateful

Action = Literal["step test", "experiment", "backlash"]


class Watch(Stateful):
    """It counts in holds of so many cycles, and takes their settled values."""

    def __init__(
        self, region: Region, place: Vector, cycles: int, known: bool, approaching: bool = False
    ) -> None:
        """`approaching` says that an experiment has left the rest of the approach to the model."""
        self._region, self._cycles, self._approaching = region, cycles, approaching
        # Holds show the response by themselves, where the record can be fitted.
        self.pauses = Pauses(cycles, repeats=cycles == 1 or region.grouped)
        self.known = self._tried = known
        self.guesses: list[Dynamics] = []  # at the responses, when it calls for an action
        self.behind = place  # it follows the estimate slowly, and so shows how fast that travels
        self._home: Vector | None = place  # the start, until the first action
        self._travelled, self._recent = not known, [place]
        self._spacing = self._wait = 0.0  # cycles between tests, and until the next may come
        self._costs: list[float] = []  # the first two, and the latest
        self._moved = 0  # pauses in which the reading did; one that is certain counts twice
        self._signs = 0  # reviews that spoke for the believed response
        self._prompts = 0  # holds in a row that were answered at once
        self._tail: list[list[float]] = []  # the last hold's last two costs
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
        if self.pauses.active:
            return None
        if self._cycles > 1 and self._region.steered and not self._approaching:
            # An experiment also gets to a new optimum sooner than holds do.
            self._follow(model.estimate, 1)
            return "experiment" if self._travelled or self._prompts >= p.CALM else None
        if self.pauses.count % p.FIRST_PAUSE:
            return None
        self._follow(model.estimate, p.FIRST_PAUSE)
        return self._after_travel(model.estimate) if self._travelled else None

    def saw(self, hold: list[list[float]]) -> None:
        """A hold's own readings. A fit is slow to show that a lag has gone, and these are not."""
        costs = [row[:1] for row in hold if row]
        self._prompts = self._prompts + 1 if answered_at_once(self._tail + costs) else 0
        self._tail = costs[-2:]

    def origin(self, estimate: Vector) -> Vector:
        """Where an experiment should begin: at the start, unless the search has done good.

        Readings that lag may show a gain on the way to a worse place, so half of it must last.
        """
        home, self._home = self._home, None
        if home is None or self._cycles > 1:
            return estimate
        fading = self._costs[-1] > (max(self._costs[:2]) + min(self._costs)) / 2
        return home if fading or self._worse else estimate

    def tested(self, prompt: bool) -> None:
        """A step test or an experiment has found no dynamics."""
        self.known |= prompt
        self._tried, self._home = True, None
        self.pauses.excuse()

    @property
    def first_change(self) -> float | None:
        """Between the first two costs, which the model takes at one setpoint."""
        return abs(self._costs[1] - self._costs[0]) if len(self._costs) > 1 else None

    @property
    def _worse(self) -> bool:
        """Whether most of the latest readings are worse than the first two."""
        latest = sorted(self._costs[2:])
        return bool(latest) and latest[len(latest) // 3] > max(self._costs[:2])

    def _follow(self, estimate: Vector, holds: int) -> None:
        """After a quick, long move the operating point is new, and so may the response be."""
        memory = max(p.TRAVEL_TIME / self._cycles, 2 * p.FIRST_PAUSE)
        self.behind = self.behind + (estimate - self.behind) * holds / memory
        self._recent = [*self._recent[-3:], estimate]
        self._wait -= holds * self._cycles
        far = p.TRAVEL if self._cycles == 1 else p.HELD_TRAVEL
        if not self._travelled and self._region.distance(estimate, self.behind) > far:
            self._travelled, self._reviews, self._excused = True, 0, 0
            self._signs = self._moved = 0
            self.pauses.begin_again()

    def _after_travel(self, estimate: Vector) -> Action | None:
        """During an approach a test would cost far more than after it, so it waits if it can."""
        length, first = self.pauses.count / (estimate.size + p.APPROACH), not self._spacing
        moved = self._region.distance(estimate, self._recent[0])
        calm = moved < (p.ARRIVED if first else p.AT_REST)
        suspect = self._cycles == 1 and (self._worse or self._moved > 1)
        urgent = first and (suspect or length >= p.LONGEST_APPROACH)
        if length < p.SHORTEST_APPROACH or self._wait > 0 or not (calm or urgent):
            return None
        self._travelled = self._approaching = False
        self._wait = self._spacing = min(max(1.5 * self._spacing, p.TESTS_APART), p.FARTHEST_APART)
        plain = self._exact or (not first and self._signs > 1 and not self._moved)
        if self._cycles == 1 and not plain:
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
            self._signs += finding.prompt or any(verdict.confirmed for verdict in verdicts)
            self.known |= self._signs > 1  # a dead time can keep one pause still
            unproven = not (self._signs or self._tried) and self.pauses.count >= p.UNPROVEN
            return "experiment" if unproven else None
        if self._cycles > 1:
            return "experiment"
        if all(guess.static for guess in self.guesses) and not (grouped or finding.certain):
            return "backlash"
        early = not (self._tried or record.cut) and len(record) <= 2 * p.SHORT_RECORD
        return "experiment" if early else "step test"
