"""The way to a target, with no dither: the next step, arrival, and a plant that does not follow."""

import numpy as np

from reszo_online.arguments import Vector
from reszo_online.controller.guard import Guard
from reszo_online.controller.link import Link
from reszo_online.controller.record import RunRecord

# An error in answer to a step may be a refusal, so the step is sent again. After this many in a
# row it may as well be a dead sensor, and that must not keep the plant from its safe values.
REFUSALS = 5
# A ramp has stalled after so many tries with no progress, over at least so many seconds.
ANSWERED_TRIES, SILENT_TRIES, STALL_SECONDS = REFUSALS + 2, 3, 3.0


class Ramp:
    def __init__(self, record: RunRecord, link: Link, guard: Guard) -> None:
        self._record, self._link, self._guard = record, link, guard
        self.restart()

    def restart(self) -> None:
        """For a new target, or once it has arrived."""
        self._nearest: Vector | None = None
        self.tries, self._since = 0, self._link.real_time()
        self._answered = 0  # tries, since only those show whether the plant follows
        self._warned = False

    def arrived(self, target: Vector) -> bool:
        """Whether the plant is known to rest as near to `target` as the limits allow."""
        position, recipe = self._record.position, self._record.recipe
        gap = abs(recipe.limits.difference(position.at, position.setpoint))
        nearest = recipe.limits.reach(target, position.setpoint, position.setpoint)
        return bool(
            position.confirmed.all()
            and (gap <= np.minimum(recipe.tolerance, recipe.limits.max_step)).all()
            and not recipe.limits.difference(nearest, position.setpoint).any()
        )

    @property
    def on_evidence(self) -> bool:
        """Whether enough is known to move the plant anywhere but towards its safe values."""
        guard = self._guard
        return bool(self._record.position.confirmed.all()) and (
            guard.sighted or not guard.has_trips
        )

    def next_step(self, target: Vector, refusals: int) -> Vector:
        position, limits = self._record.position, self._record.recipe.limits
        if self._guard.bound_for_safety:
            blind = refusals >= min(REFUSALS, self._link.loop.max_unusable)
            return position.reach(target, limits, blind=blind)
        if self.on_evidence:
            return position.reach(target, limits)
        # Not even the way back within the bounds is taken blind, unless it is one step.
        step = position.reach(position.in_force(limits), limits)
        return np.where(limits.project(step) == step, step, position.at)

    def standstill(self) -> Vector:
        """What to send between two steps, so that the plant's watchdog is fed."""
        position, recipe = self._record.position, self._record.recipe
        setpoint = position.in_force(recipe.limits)
        if not self._guard.bound_for_safety:
            return setpoint
        # A setpoint that the plant refused may lead away from the safe values.
        gaps = [abs(recipe.limits.difference(x, recipe.safe)) for x in (setpoint, position.at)]
        return np.where(gaps[0] > gaps[1] + recipe.tolerance, position.at, setpoint)

    def note(self, target: Vector) -> bool:
        """Count a try. True if the plant has come nearer than it has been."""
        position, recipe = self._record.position, self._record.recipe
        gap = abs(recipe.limits.difference(position.at, target))
        margin = np.minimum(recipe.tolerance, recipe.limits.max_step) / 4
        if self._nearest is None:
            self._nearest, self._since = gap, self._link.real_time()
        if (gap < self._nearest - margin).any():
            nearest = np.minimum(gap, self._nearest)
            self.restart()
            self._nearest = nearest
            return True
        self.tries += 1
        self._answered += not self._link.misses
        if self.stalled and not self._warned and not self._link.misses:
            self._warned = True
            self._record.notice(self._trouble(gap))
        return False

    @property
    def stalled(self) -> bool:
        link = self._link
        waited = link.real_time() - self._since
        if link.misses:
            return self.tries >= SILENT_TRIES and waited >= STALL_SECONDS
        return self._answered >= ANSWERED_TRIES and waited >= max(STALL_SECONDS, link.loop.timeout)

    def _trouble(self, gap: Vector) -> str:
        position, recipe = self._record.position, self._record.recipe
        if not position.confirmed.all():
            return "the plant does not confirm its setpoints, so its position is unknown"
        if not (self.on_evidence or self._guard.bound_for_safety):
            return "a value that can trip cannot be read, so the plant is not moved"
        i = int(np.argmax(gap / recipe.tolerance))
        return (
            f"the plant does not follow its setpoints: {recipe.names[i]} is at "
            f"{position.at[i]:g}, and was sent {position.setpoint[i]:g}. If that is near enough, "
            "raise its tolerance"
        )
