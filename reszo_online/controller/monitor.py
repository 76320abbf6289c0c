"""The status: put together from the controller's parts, and shown to those who watch."""

import logging
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from reszo_online.arguments import Vector
from reszo_online.controller.finish import StopConditions
from reszo_online.controller.guard import Guard
from reszo_online.controller.link import Link
from reszo_online.controller.pace import Pace
from reszo_online.controller.record import RunRecord
from reszo_online.controller.state_machine import StateMachine
from reszo_online.controller.verify import Verifier
from reszo_online.controller.watchdog import Watchdog
from reszo_online.position import Position
from reszo_online.status import State, Status

log = logging.getLogger(__name__)

STALL_MARGIN = 10.0  # seconds beyond the longest that one exchange may take
SMALL_MOVE = 0.01  # of an input's range, for its sensitivity
NEAR = 0.01  # of such a move: an estimate this near to a bound is at it


class Monitor:
    def __init__(
        self,
        machine: StateMachine,
        record: RunRecord,
        guard: Guard,
        link: Link,
        watchdog: Watchdog,
        pace: Pace,
        verifier: Verifier,
        conditions: StopConditions,
        ramping: Callable[[], bool],
        position: Callable[[], Position],
    ) -> None:
        self._machine, self._record, self._guard, self._link = machine, record, guard, link
        self._watchdog, self._pace, self._verifier = watchdog, pace, verifier
        self._conditions, self._ramping, self._position = conditions, ramping, position
        self.watchers: list[Callable[[Status], None]] = []
        self._mark: tuple[float, int] | None = None  # a time while running, and its cycle
        self._cycle_time: float | None = None
        self.status = self._look()

    def publish(self, store: bool) -> None:
        self.status = self._look()
        for watcher in tuple(self.watchers):
            try:
                watcher(self.status)
            except Exception:  # the plant matters more than any display of it
                self.watchers.remove(watcher)
                log.exception("a display of the status failed, and is left out from now on")
        if store:
            self._record.journal.set_fact("status", self.status.as_dict())

    def close(self) -> None:
        mode, journal = self._machine.mode, self._record.journal
        assert mode.ending
        state, reason = mode.fault or mode.ending
        self.status = replace(self._look(), state=state, reason=reason, live=False)
        with journal.transaction():
            journal.event(*mode.ending)
            journal.set_fact("status", self.status.as_dict())

    def _look(self) -> Status:
        record, link, latest = self._record, self._link, self._guard.latest
        progress, position, loop = record.progress, self._position(), link.loop
        now, contact = record.journal.clock(), self._watchdog.contact
        heard = link.round_trip is not None and not link.misses
        return Status(
            *self._machine.cause,
            ramping=self._ramping(),
            time=now,
            stall_after=STALL_MARGIN + 2 * max(loop.timeout, link.slowest),
            cycles=progress.cycles,
            target_cycles=loop.cycles,
            skipped=progress.skipped,
            lost=progress.lost,
            overruns=progress.overruns,
            start_cost=progress.start_cost,
            cost=record.total_cost(latest) if latest and not progress.dithering else progress.cost,
            inputs=tuple(record.recipe.names),
            setpoint=_numbers(record.open_row.setpoint if record.open_row else position.setpoint),
            outputs=dict(latest.outputs) if latest else {},
            link_problem=link.problem,
            round_trip=link.round_trip,
            lateness=self._pace.lateness,
            last_contact=None if contact is None else now - (link.real_time() - contact),
            reading_problem=latest.error if latest else "",
            position=_numbers(position.at),
            confirmed=bool(position.confirmed.all()) and heard,
            start=() if progress.start is None else _numbers(progress.start),
            frozen=tuple(name for name in record.recipe.names if name in record.frozen),
            elapsed=self._conditions.elapsed,
            verify_progress=self._verifier.progress,
            gain=self._verifier.gain,
            revision=record.revision,
            **self._learnt(),
        )

    @np.errstate(all="ignore")
    def _learnt(self) -> dict[str, Any]:
        record, names = self._record, self._record.recipe.names
        learnt, estimate = record.seeker.diagnostics, record.seeker.estimate
        limits, unknown = record.seeker.limits, np.full(len(names), np.nan)
        span = limits.upper - limits.lower
        logarithmic = [table.log for table in record.config.inputs]
        decades = np.log(limits.upper / limits.lower)
        move = SMALL_MOVE * np.where(logarithmic, decades * estimate, span)
        margin = np.maximum(limits.resolution / 2, np.nan_to_num(NEAR * move, posinf=0.0))
        near = np.minimum(estimate - limits.lower, limits.upper - estimate) <= margin
        near &= limits.turns is None or ~limits.turns.wraps
        at_bound, dither = near & (span > 0), np.where(span > 0, learnt.dither, 0.0)
        curvature = unknown if learnt.curvature is None else learnt.curvature
        # At a bound the cost has a slope, which the curvature does not show.
        sensitivity = np.where(near, np.nan, curvature * move**2 / 2)
        dithered = dither > 0
        response, cycle_time = learnt.response_time, self._seconds_per_cycle()
        return {
            "estimate": _numbers(estimate),
            "dither": _numbers(dither),
            "noise": _known(learnt.noise),
            "phase": learnt.phase,
            "at_bound": tuple(names[i] for i in np.flatnonzero(at_bound)),
            "ineffective": tuple(names[i] for i in learnt.ineffective),
            "uncertainty": _all_known(
                unknown if learnt.uncertainty is None else learnt.uncertainty
            ),
            "sensitivity": _all_known(sensitivity),
            "dither_cost": _known(float(curvature[dithered] @ dither[dithered] ** 2 / 2)),
            "response_time": _known(response),
            "response_seconds": _known(response and cycle_time and response * cycle_time),
            "converged": bool(learnt.converged),
            "note": learnt.note,
        }

    def _seconds_per_cycle(self) -> float | None:
        link, cycles, mark = self._link, self._record.progress.cycles, self._mark
        if self._machine.state is not State.RUNNING or link.misses:
            self._mark = None
        elif mark is None or cycles - mark[1] >= 20:
            self._mark = link.now(), cycles
            if mark and link.now() > mark[0]:
                self._cycle_time = (link.now() - mark[0]) / (cycles - mark[1])
        period, measured = link.loop.period, self._cycle_time
        return period if period and (measured or 0.0) < 1.1 * period else measured


def _known(value: float | None) -> float | None:
    return float(value) if value is not None and math.isfinite(value) else None


def _all_known(values: Vector) -> tuple[float | None, ...]:
    return tuple(map(_known, values.tolist()))


def _numbers(values: Vector) -> tuple[float, ...]:
    """JSON has no infinity. Only a run that is about to end as diverged has any."""
    return tuple(value if math.isfinite(value) else 0.0 for value in values.tolist())
