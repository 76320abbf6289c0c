"""What is known of the signal, which is any effect of the inputs, and when to test it again."""

from reszo_online.methods.auto.supervisor import parameters as p
from reszo_online.snapshot import Stateful


class Signal(Stateful):
    def __init__(self) -> None:
        self.seen = False  # at any time
        self.shown = False  # by the latest evidence
        self.strong = False  # so that a short test would show it
        self._alarms = 0  # reviews since a sudden change that no test has followed
        self._untested = self.failures = self._rests = 0
        self._interval = 1  # reviews that a doubt of the model's waits for a test

    @property
    def certain(self) -> bool:
        return self.shown and not self._alarms

    @property
    def alarmed(self) -> bool:
        return self._alarms > 0

    @property
    def lost(self) -> bool:
        return self.strong and not self.shown

    @property
    def absent(self) -> bool:
        """Whether it is lost, or too faint for one test after another."""
        return self.lost or self.failures > 1

    def confirm(self, strong: bool) -> None:
        self.seen = self.shown = True
        self.strong = bool(strong)
        self._alarms = self._untested = self.failures = self._rests = 0

    def fail(self) -> None:
        self.shown = False
        self._alarms = self._untested = 0
        self.failures += 1

    def review(self, sudden: bool, doubted: bool, steady: bool) -> bool:
        """Whether a test is due.

        After a sudden change it waits for one review: a search that has somewhere to go is checked
        on its way, which shows the signal too.
        """
        self._untested += 1
        self._alarms += bool(sudden or self._alarms) and self.shown
        if self._alarms:
            return self._alarms > 1
        if self.shown and not doubted:
            if self._untested > p.DRIFTING_TEST:
                self._interval = 1
            return self._untested >= (p.ROUTINE_TEST if steady else p.DRIFTING_TEST)
        if self._untested < self._interval:
            return False
        self._interval = min(p.BACK_OFF * self._interval, p.ROUTINE_TEST)
        return True

    def rested(self, changed: bool) -> bool:
        """Whether the test after this rest is to be a thorough one."""
        self._rests += 1
        return self._rests % (2 if changed else p.THOROUGH) == 0
