"""The loop with targets: read, refit every output, step, and plan the next probes."""

import math
from typing import Any

import numpy as np

from reszo_online.arguments import Vector
from reszo_online.methods.auto.targets import parameters as p
from reszo_online.methods.auto.targets.box import Box
from reszo_online.methods.auto.targets.objective import Objective
from reszo_online.methods.auto.targets.posterior import Groups, Posterior
from reszo_online.methods.auto.targets.step import Step
from reszo_online.methods.auto.targets.window import Window
from reszo_online.methods.base import Diagnostics, Forecast, Method, Phase, Problem
from reszo_online.methods.blas import one_thread

SMOOTHING = 0.2  # per reading, of what is reported


class GaussNewton(Method):
    def __init__(
        self, problem: Problem, *, scale: Any = None, min_dither: Any = None, max_dither: Any = None
    ) -> None:
        self._box, self._objective = Box(problem, scale, min_dither, max_dither), Objective(problem)
        self._rng = problem.rng
        self._cycle = 0
        self.restart(problem.start)

    @property
    def estimate(self) -> Vector:
        return self._centre

    def restart(self, x: Vector, misled: bool = False) -> None:
        size, outputs = x.size, self._objective.wanted.size
        self._centre = self._before = self._origin = self._box.limits.project(x)
        self._position = x
        self._window, self._groups = Window(size, outputs), Groups(outputs)
        self._posterior: Posterior | None = None
        self._multipliers = np.zeros(self._objective.limited.size)
        self._withheld: Vector | None = None  # the last reading, if some of it was implausible
        self._epoch = self._skips = self._age = self._steady = self._blind = 0
        self._interrupted = False
        self._trust = p.FIRST_TRUST / (2 if self._multipliers.size else 1)  # a limit may be near
        self._probe = p.FIRST_PROBE
        self._promise, self._limited = 0.0, False
        self._plan = np.zeros((2, size))  # offsets still to try; two at rest show the noise
        self._dither_squared = np.zeros(size)
        self._doubts: tuple[Vector, Vector] | None = None  # uncertainty and curvature, in spans

    def propose(self) -> Vector:
        return self._box.setpoint(self._centre, self._plan[0], self._position)

    def update(self, x: Vector, cost: float, outputs: list[float]) -> None:
        with one_thread, np.errstate(all="raise", under="ignore"):
            try:
                self._record(x, np.array(outputs))
                if not len(self._plan):
                    self._replan()
            except (ArithmeticError, np.linalg.LinAlgError):
                self.restart(self._centre)  # the plant has changed by more than a float can bridge
                self._position = x

    def skip(self) -> None:
        self._skips += 1
        self._cycle += self._skips <= p.OUTAGE  # a drift is not followed blindly
        self._plan = -self._plan if self._skips % 2 else self._plan / 2
        if (
            self._skips == p.OUTAGE
        ):  # the estimate may have left the region in which the plant works
            self._retreat()

    def wait(self, cycles: int) -> None:
        self._cycle += cycles

    def forecast(self, x: Vector) -> Forecast | None:
        if self._posterior is None or self._interrupted:
            return None
        mean, variances = self._predict(self._posterior, x)
        cost = self._objective.cost(mean) + float(self._objective.weights @ self._posterior.noise)
        return Forecast(cost, math.sqrt(self._objective.variance(mean, variances)))

    def resume(self, x: Vector) -> None:
        self._position, self._withheld, self._promise = x, None, 0.0
        if len(self._window):
            self._interrupted, self._plan = True, np.zeros((1, x.size))

    def move_to(self, x: Vector) -> None:
        self._centre = self._before = self._box.limits.project(x)
        self._promise, self._steady = 0.0, 0

    def reconfigure(self, problem: Problem) -> None:
        before, self._objective = self._objective, Objective(problem)
        self._box.limits = problem.limits
        if self._objective.names != before.names:
            sources = self._objective.columns_in(before)
            self._window.rearrange(sources, self._objective.wanted)
            self._groups.members = self._groups.members[sources]
            self._groups.prune()
            self._posterior = self._withheld = None
        self._multipliers = np.zeros(self._objective.limited.size)
        self._trust = max(self._trust, p.FIRST_TRUST)
        self.move_to(self._centre)

    def diagnostics(self) -> Diagnostics:
        span, posterior = self._box.span, self._posterior
        dither = np.sqrt(self._dither_squared)
        if posterior is None or self._doubts is None:
            return Diagnostics(dither, None, "starting")
        phase: Phase = "tracking" if self._steady >= 5 else "converging"
        if self._blind >= p.SILENCE + 2 * dither.size:
            phase = "no signal"
        return Diagnostics(
            dither,
            math.sqrt(self._objective.variance(posterior.levels, posterior.noise)),
            phase,
            uncertainty=self._doubts[0] * span,
            curvature=self._doubts[1] / span**2,
            converged=self._steady >= 20 + dither.size and not posterior.drifting,
        )

    def _predict(self, posterior: Posterior, x: Vector) -> tuple[Vector, Vector]:
        return posterior.predict((x - posterior.centre) / self._box.span, self._cycle)

    def _record(self, x: Vector, values: Vector) -> None:
        """Store a reading. An implausible value is an outlier, unless the next is one too."""
        window, posterior = self._window, self._posterior
        self._plan, self._position, self._skips = self._plan[1:], x, 0
        self._dither_squared += SMOOTHING * ((x - self._centre) ** 2 - self._dither_squared)
        withheld, self._withheld = self._withheld, None
        guesses = window.values[-1] if len(window) else self._objective.wanted
        if self._interrupted:
            self._epoch, self._interrupted = self._epoch + 1, False
        elif posterior is not None:
            guesses, variances = self._predict(posterior, x)
            distance = np.linalg.norm((x - window.points[-1]) / self._box.span)
            moved = p.MISJUDGED * distance * np.sqrt(posterior.amplitudes)
            odd = abs(values - guesses) > p.OUTLIER * np.sqrt(variances) + moved
            odd &= (posterior.amplitudes > 0) & (self._age > 4)
            if withheld is not None and (odd & window.missing[-1] & ~np.isnan(withheld)).any():
                self._epoch += 1
                window.amend(self._epoch, withheld)
                self._trust, self._promise = max(self._trust, p.FIRST_TRUST), 0.0
                self._plan = self._plan[:0]
            elif odd.any():
                self._withheld, values = values, np.where(odd, np.nan, values)
                self._plan = self._plan[:0]
        window.add(x, self._cycle, self._epoch, values, guesses)
        self._cycle, self._age = self._cycle + 1, self._age + 1

    def _replan(self) -> None:
        box, objective, free = self._box, self._objective, self._box.free
        count = int(free.sum())
        batch = 1 + count // p.INPUTS_PER_PROBE
        moving = np.ptp(self._window.points, axis=0).any()
        if not (count and moving and np.ptp(self._window.values, axis=0).any()):
            self._explore(batch, widen=bool(moving))
            return

        posterior = self._fit()
        if not self._judge(posterior):
            posterior = self._fit()
        self._window.trim(posterior.worth)
        root = math.sqrt(count)
        room = box.room(self._centre, self._position, batch)
        step = Step(posterior, objective, self._multipliers, free, room, self._trust * root)
        self._multipliers, self._limited = step.multipliers, step.limited
        outputs = posterior.predict(step.move, self._cycle)[0]
        self._promise = objective.merit(posterior.levels, step.multipliers) - objective.merit(
            posterior.levels + posterior.slopes @ step.move, step.multipliers
        )
        self._before = self._centre
        self._centre = box.limits.project(self._centre + step.move * box.span)

        near = 1e-6 * box.span
        bounded = (self._centre <= box.limits.lower + near) | (
            self._centre >= box.limits.upper - near
        )
        directions, variances = step.doubts(outputs, bounded)
        self._doubts = np.sqrt(variances), step.curvatures
        noise = math.sqrt(objective.variance(posterior.levels, posterior.noise))
        self._steady = self._steady + batch if self._promise <= 2 * noise and not step.blind else 0
        self._blind = self._blind + batch if step.blind else 0
        live = posterior.amplitudes > 0
        audible = p.AUDIBLE * math.sqrt(
            np.median(posterior.noise[live] / posterior.amplitudes[live]) / count
        )
        self._probe = min(max(audible, p.FIRST_PROBE), 1.3 * self._probe, p.WIDEST_PROBE)
        probes = p.DITHER_GAIN * directions[:batch]
        lengths = np.linalg.norm(probes, axis=1, keepdims=True)
        self._plan = self._orient(probes / np.maximum(lengths / (self._probe * root), 1.0))

    def _fit(self) -> Posterior:
        rounds = 3 if self._age < 8 else 1
        self._posterior = Posterior(
            self._window, self._groups, self._centre, self._box.span, self._cycle, rounds
        )
        return self._posterior

    def _explore(self, batch: int, widen: bool) -> None:
        """Probe at random, ever wider, until some output answers."""
        free = self._box.free
        if widen:
            self._probe = min(1.3 * self._probe, p.FLAT_PROBE)
        self._window.trim(self._window.cycles)
        self._plan = self._orient(
            self._probe * free * self._rng.choice([-1.0, 1.0], (batch, free.size))
        )

    def _orient(self, probes: Vector) -> Vector:
        """Give each probe the sign that the limits cut less, or else one at random."""
        box = self._box
        probes = probes * self._rng.choice([-1.0, 1.0], (len(probes), 1))
        low, high = box.room(self._centre, self._position, 1)
        ahead, back = (
            ((np.clip(way, low, high) - way) ** 2).sum(axis=1) for way in (probes, -probes)
        )
        return np.asarray(np.where((back < ahead)[:, None], -probes, probes))

    def _judge(self, posterior: Posterior) -> bool:
        """Fit the trust radius to what the last step gained. False if it is taken back."""
        objective, levels = self._objective, posterior.levels
        if self._withheld is not None:
            levels = np.where(np.isnan(self._withheld), levels, self._withheld)
        # Both places are compared as they are now, or a drift would pass for a failed step.
        before = self._predict(posterior, self._before)[0]
        gain = objective.merit(before, self._multipliers)
        gain -= objective.merit(levels, self._multipliers)
        blur = 2 * math.sqrt(
            objective.variance(levels, posterior.level_variances, self._multipliers)
        )
        if self._promise <= 0:
            return True
        if gain + blur < 0 and self._promise > math.sqrt(
            objective.variance(posterior.levels, posterior.noise)
        ):
            self._retreat()
            return False
        if gain + blur < p.BROKEN * self._promise and self._promise > blur:
            self._trust = max(self._length() / 2, self._trust / 4)
        elif self._limited and gain + blur > p.KEPT * self._promise:
            self._trust = min(p.TRUST_GROWTH * self._trust, self._widest())
        return True

    def _retreat(self) -> None:
        self._trust = max(self._length() / 2, self._trust / 4)
        self._centre, self._promise = self._before, 0.0

    def _length(self) -> float:
        step = (self._centre - self._before) / self._box.span
        return math.sqrt(step @ step / max(self._box.free.sum(), 1))

    def _widest(self) -> float:
        limits = self._box.limits
        if np.isfinite(limits.upper - limits.lower).all():
            return p.WIDEST_TRUST
        return p.WIDEST_TRUST * (
            1 + 5 * float(abs((self._centre - self._origin) / self._box.span).max())
        )
