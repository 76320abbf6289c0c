"""Which setpoint a message belongs to. MQTT does not say, so the order of events has to."""

import math
from dataclasses import dataclass, field

from adapters.links.base import Sample


@dataclass
class Topic:
    """What has been heard on one topic, in one connection."""

    signals: list[str] = field(default_factory=list)
    samples: dict[str, Sample] = field(default_factory=dict)  # of the last message
    retained: bool = False  # the last message came from the broker's store
    arrived: float = -math.inf  # when the last live message came
    before: float = -math.inf  # when the one before it came
    used: bool = False  # the last message has been a reading
    unreported: bool = False  # the trips have yet to see it
    # When each write was made that the device has yet to answer here.
    unanswered: list[float] = field(default_factory=list)

    def receive(self, samples: dict[str, Sample], retained: bool, now: float) -> None:
        self.samples, self.retained, self.used = samples, retained, False
        self.unreported = not retained
        if not retained:
            self.before, self.arrived = self.arrived, now
            # If a write was lost, its entry must be the one that is left to expire.
            del self.unanswered[-1:]

    def expect(self, now: float, max_age: float) -> None:
        self.unanswered = [*(at for at in self.unanswered if now - at < max_age), now]
