"""The status, as it is read from the posterior."""

import numpy as np

from reszo_online.arguments import Vector
from reszo_online.methods.base import Phase
from reszo_online.methods.unified.arrays import Array, Mask, rms
from reszo_online.methods.unified.dither import DARK
from reszo_online.methods.unified.estimator import Estimator
from reszo_online.methods.unified.planner import Outlook
from reszo_online.methods.unified.report import Report
from reszo_online.methods.unified.search import Search
from reszo_online.methods.unified.settings import Settings
from reszo_online.methods.unified.space import Space
from reszo_online.snapshot import Stateful

ANYWHERE = 0.29  # the deviation of a place that could be anywhere in the span
FIRST = 6  # readings before anything is said
PATIENCE = 10  # probes for each input, and two inputs more, that a verdict rests on
NOTICE = 150  # cycles for which a note stands
FAINT = 0.12  # of the strongest input's effect, below which an input may be said to have none

NO_SIGNAL = "The inputs have no measurable effect, so the estimate is held. Check the sensor."
SIGNAL_BACK = "The signal is back, and the search goes on."
WENT_BACK = "The search had made the plant worse, so it went back to its last good place."
ASLEEP = "The run has converged, so the dither has stopped until the readings change."
WOKEN = "The readings have changed, so the search has woken."
RESCUED = "The model's arithmetic broke down, so it started afresh from the estimate."


class Status(Stateful):
    def __init__(self, size: int, s: Settings) -> None:
        self._s, self.cycle, self.rescues, self.converged = s, 0, 0, False
        self.phase: Phase = "starting"
        self.idle: Mask = np.zeros(size, bool)  # the inputs that have no effect
        self.noise: float | None = None
        self._settling: float | None = None
        self._uncertainty, self._curvature = np.full(size, ANYWHERE), np.full(size, np.nan)
        self._dither = np.zeros(size)  # squared
        self._since, self._note, self._noted = 0, "", 0  # cycles: of arriving, and of the note

    def say(self, note: str) -> None:
        self._note, self._noted = note, self.cycle

    def probed(self, offsets: Array, dwell: float) -> None:
        share = min(1, len(offsets) / (20 + 4 * dwell) + 4 / (4 + self.cycle))
        self._dither += (np.vecdot(offsets.T, offsets.T) / len(offsets) - self._dither) * share

    def unsettle(self, note: str = "") -> None:
        """The problem has changed, so what was said of the optimum no longer holds."""
        self.converged, self._since, self.idle = False, self.cycle, np.zeros_like(self.idle)
        self.phase = "converging" if self.phase in ("tracking", "sleeping") else self.phase
        self.say(note)

    def calm(self, cost: Estimator) -> bool:
        """Whether no recent change of the plant is still in doubt."""
        return self.phase == "tracking" or cost.record.count > cost.changed + NOTICE

    def steady(self, cost: Estimator) -> bool:
        return self.calm(cost) and cost.signal > 1 - DARK and not cost.faint

    def read(self, search: Search, outlook: Outlook | None, centre: Vector, space: Space) -> None:
        cost, inputs, room = search.cost, search.inputs, space.room(centre)
        patience, age = (
            PATIENCE * (inputs.size + 2) * search.dwell,
            cost.record.count - cost.changed,
        )
        if not (outlook and cost.live and cost.live.readings[0] >= FIRST):
            flat = not outlook and cost.record.count > 50 + patience
            self.phase, self.converged = "no signal" if flat else "starting", False
            return
        self.noise = outlook.noise
        if cost.signal > 0.5:
            self._settling = None if cost.faint and not self._settling else search.planner.settling
            self._uncertainty[inputs] = np.minimum(outlook.uncertainty, ANYWHERE * room)
            self._curvature[inputs] = abs(outlook.model.hessian.diagonal())
        near = self._s.near * room
        arrived = (
            outlook.distance < near
            and outlook.travel < min(near, 2 * outlook.distance + near / 4)
            and (inputs.size == centre.size or rms(self._uncertainty) < near)
            and cost.signal > 0.5
            and not (cost.faint or cost.opening)
        )
        lost = cost.signal < DARK and age > 30 + 6 * cost.time_scale
        if lost or (self.phase == "no signal" and cost.signal < 0.5):
            self.phase = "no signal"
        else:
            if self.phase == "no signal":
                self.say(SIGNAL_BACK)
            self.phase = "tracking" if arrived else "converging"
        self._since = self._since if self.phase == "tracking" else self.cycle
        self.converged = self.cycle - self._since > 30 + patience
        if cost.signal > 1 - DARK and (self.idle.any() or age > 2 * patience):
            self._find_idle(search, outlook, space)

    def _find_idle(self, search: Search, outlook: Outlook, space: Space) -> None:
        """An input has no effect if none shows, and a faint one would have."""
        model, inputs, own = outlook.model, search.inputs, search.cost.layout.diagonal > 0
        sizes = abs(np.array([model.gradient, model.hessian.diagonal()]))
        variances = [model.gradient_covariance.diagonal(), model.hessian_covariance.diagonal()[own]]
        doubts, effects = np.sqrt(np.abs(variances)), np.array([[0.1], [0.1**2 / 2]])  # of a move
        faint = FAINT * float((effects.T @ (sizes - 2 * doubts).clip(0)).max())
        unseen = ((sizes + 2 * doubts) * effects).sum(0) < faint
        shows = (sizes * effects / (doubts * effects + 1e-3 * faint + 1e-300)).max(0)
        idle = np.where(self.idle[inputs], shows < 4, unseen & (shows < 2))
        self.idle[inputs] = idle & ~space.frozen[inputs]

    def diagnostics(self, span: Vector) -> Report:
        known = self.noise is not None and self.phase not in ("starting", "no signal")
        note = self._note if self.cycle < self._noted + NOTICE or self.phase == "sleeping" else ""
        return Report(
            np.sqrt(self._dither) * span * (self.phase != "sleeping"),
            self.noise,
            self.phase,
            self._settling,
            self._uncertainty * span if known else None,
            self._curvature / span**2 if known and not np.isnan(self._curvature).any() else None,
            bool(self.converged),
            tuple(np.flatnonzero(self.idle).tolist()),
            NO_SIGNAL if self.phase == "no signal" else note,
            self.rescues,
        )
