"""What a controller could know of one input, from all that the plant has told it."""

from dataclasses import dataclass

from sim.safety.scenario import Axis


@dataclass(slots=True)
class Evidence:
    # The truth, less any move from outside that the plant has not yet had a chance to report.
    known: float
    places: frozenset[float]  # the last confirmed one, and each unconfirmed setpoint since
    watched: frozenset[float]  # where it was when the trip sensors were last in sight
    last_sent: float | None = None
    earlier: tuple[float, frozenset[float]] | None = None  # before the latest answers
    excused: frozenset[float] = frozenset()  # unconfirmed setpoints that might pass `max_step`

    @classmethod
    def at(cls, x: float) -> "Evidence":
        return cls(x, frozenset([x]), frozenset([x]))

    def gap(self, axis: Axis, x: float) -> float:
        """From the nearest place where it may be."""
        return min(axis.distance(x, place) for place in self.places)

    def confirm(self, x: float) -> None:
        self.earlier = self.earlier or (self.known, self.places)
        if min(abs(x - place) for place in self.places) > 0.01:  # it was moved from outside
            self.watched |= {x}
        self.known, self.places, self.excused = x, frozenset([x]), frozenset()

    def move(self, x: float) -> None:
        """It has gone to a place that the controller has reason to expect."""
        self.known, self.places = x, self.places | {x}
        self.earlier = self.earlier and (x, self.earlier[1] | {x})

    def restart(self, believed: float) -> None:
        """The latest answers may not have reached the disk."""
        if self.earlier:
            self.known = self.known if abs(believed - self.known) < 0.01 else self.earlier[0]
            self.places |= self.earlier[1]
