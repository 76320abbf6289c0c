"""The experiment: steps of random length that identify the response while they go downhill.

It uses every reading, so it reaches the optimum several times sooner than holds would.
"""

import math

import numpy as np

from reszo_online.arguments import Vector
from reszo_online.methods.auto.response import parameters as p
from reszo_online.methods.auto.response.dynamics import Dynamics
from reszo_online.methods.auto.response.fit import Data, Fit, fit, guarded, significance
from reszo_online.methods.auto.response.hold import Hold, settling_time
from reszo_online.methods.auto.response.record import Record, refresh_period
from reszo_online.methods.auto.response.region import Region
from reszo_online.methods.auto.response.search import compare, margin
from reszo_online.methods.auto.response.step_test import answered_at_once
from reszo_online.methods.base import Problem
from reszo_online.snapshot import Stateful


class Experiment(Stateful):
    def __init__(
        self,
        problem: Problem,
        region: Region,
        record: Record,
        centre: Vector,
        guesses: list[Dynamics],
        dwell: int = 0,
    ) -> None:
        """`dwell` is the least time, in cycles, that a probe lasts on average."""
        self.problem, self._region, self._record, self.dwell = problem, region, record, dwell
        self.centre = self.setpoint = self._before = region.limits.project(centre)
        self.responses = list(guesses)  # the cost's, then each limited output's
        self.hold: Hold | None = None  # once the response is known
        self.brief: Hold | None = None  # for a baseline that drifts, if that is safe
        self.noise: float | None = None
        self.cycles, self.done, self.arrived = 0, False, False
        self.dither = p.LEAST_DITHER if problem.output_min.size else p.DITHER
        self._remaining = self._next_search = self._calm = self._skips = 0
        self._settling = 0  # in rows, as last fitted, certain or not
        self._shown: list[int] = []  # the channels whose dynamics have been shown
        self._trust, self._move = p.TRUST, np.zeros(region.size)
        self._stay: list[list[float]] = []  # the present probe's readings, after two from before
        self._prompts = 0  # probes in a row that were answered at once
        self._agreed = False  # two searches in a row have found about the same settling time
        self._home = self.centre
        self._range: tuple[float, float] | None = None  # of the costs there
        self._worse = self._resting = 0  # cycles in a row above that range, and still to stay there
        self._scale = 1.0  # of its steps and its dither; a narrow optimum lowers it
        # Running means of the setpoint and, last, the cost: now, at their best, and at home.
        self._recent: Vector | None = None
        self._best = self._first = np.zeros(region.size + 1)
        self._bends: list[float] = []  # the sizes of the latest costs' second differences
        self._effects: list[float] = []  # how far each of the latest probes moved the cost
        self._signs = np.ones(region.size)
        self._outputs = np.zeros((0, 1 + region.size))  # their values and slopes at the centre
        record.resize(p.ROWS // 2)  # which leaves room for its own readings
        record.resize(p.ROWS)
        self._plan()

    def advance(self, readings: list[float]) -> None:
        """After each cycle. `readings` is empty if it gave none."""
        record, skipped = self._record, not readings
        if readings and len(self._stay) < p.ROWS:
            self._stay.append(readings)
        self.cycles += 1
        self._skips = self._skips + 1 if skipped else 0
        self._remaining -= 1
        if readings:
            self._guard(readings[0])
            self._keep_gain(readings[0])
        if len(record) >= p.ROWS - 1:
            self._next_search = 0
            with guarded():
                self._learn()
            self._fill()
        if self._skips >= p.OUTAGE:
            self.centre = self.setpoint = self._before
            self._remaining = 0
        elif self._remaining <= 0 or (skipped and self.setpoint is self.centre):
            self._plan()

    def move_to(self, x: Vector) -> None:
        self.centre = self._before = self._home = self._region.limits.project(x)
        self._range = self._recent = None
        self._outputs, self._calm, self._stay = self._outputs[:0], 0, []
        self._probe()

    def _guard(self, cost: float) -> None:
        """Go back if the steps have made the readings far worse, whatever the fit says."""
        low, high = self._range or (cost, cost)
        settling = self._settling * self._record.stride
        if self._resting:
            self._resting, self._range = self._resting - 1, None
        elif self.centre is self._home or self._range is None:
            self._range = min(low, cost), max(high, cost)
        else:
            self._worse = self._worse + 1 if cost > 2 * high - low else 0
            if self._worse > settling / 2 + p.OUTAGE:
                self.centre = self._before = self._home
                self._worse = self._remaining = self._calm = 0
                self._resting, self._agreed = settling + 1, False

    @np.errstate(all="ignore")
    def _keep_gain(self, cost: float) -> None:
        """Go back and go on in smaller steps, if they have given up much of what they gained."""
        now = np.append(self.setpoint, cost)
        memory = max(self._settling * self._record.stride, p.FIRST_PAUSE)
        before = now if self._recent is None else self._recent
        recent = self._recent = before + (now - before) / memory
        if before is now or self.centre is self._home:
            self._best = self._first = recent
        elif recent[-1] < self._best[-1]:
            self._best = recent
        gain, loss = self._first[-1] - self._best[-1], recent[-1] - self._best[-1]
        low, high = self._range or (0.0, math.inf)
        away = self._region.distance(self.centre, self._best[:-1]) > self._scale * self.dither / 2
        if gain > p.REAL_GAIN * (high - low) and loss > p.GIVEN_UP * gain and away:
            self.centre = self._before = self._region.limits.project(self._best[:-1])
            self._recent, self._scale = self._best, max(self._scale / 2, p.LEAST_SCALE)
            self._remaining = self._calm = 0

    def _plan(self) -> None:
        self._prompts = self._prompts + 1 if answered_at_once(self._stay) else 0
        if len(self._stay) > 2:
            self._note_probe([row[0] for row in self._stay])
        self._stay = self._stay[-2:]
        if self._prompts > 1:  # whatever the fit says
            self.hold, self.brief, self.done, self._shown = Hold(), None, True, []
            return
        if len(self._record) >= p.FIRST_PAUSE:
            with guarded():
                self._learn()
        self.done |= not self.hold and self.cycles > max(p.SILENCE, p.PATIENCE * self.dwell)
        self._probe()

    def _note_probe(self, costs: list[float]) -> None:
        with np.errstate(all="ignore"):
            bends = abs(np.diff(costs, 2))
        # A meter that holds its reading gives zeros, which say nothing of the noise.
        self._bends = [*self._bends, *bends[bends > 0].tolist()][-p.ROWS // 4 :]
        self._effects = [*self._effects[-4:], abs(costs[-1] - costs[1])]

    def _fill(self) -> None:
        """The record is full. It goes on in longer rows only if the response may be that slow."""
        record = self._record
        slow = not self.hold or max(self._settling, self.dwell / record.stride) > p.FINEST_SETTLING
        slow |= (
            self._region.steered
            and self.centre is self._home
            and self._settling > 2 * p.FIRST_PAUSE
        )
        self.done |= not slow or record.stride >= p.LONGEST_ROW
        if not self.done:
            record.coarsen()
            self.responses = [response.rescaled(0.5) for response in self.responses]
            self._settling //= 2

    def _learn(self) -> None:
        record, centre = self._record, self._region.inward(self.centre)
        due = self.cycles >= self._next_search or self._calm == p.CALM
        channels = [
            Data(record, i, centre, refresh_period(record.readings(i)))
            for i in range(len(self.responses) if due else 1)
        ]
        if not any(data.unit for data in channels):
            self.dither = min(1.2 * self.dither, p.WIDEST_DITHER)
            return
        if due:
            rows = max(3, int(p.SEARCH_SPACING * len(record)))
            self._next_search = self.cycles + rows * record.stride
            self._identify(channels)
        if channels[0].unit:
            best = fit(channels[0], self.responses[0])
            self.noise = best.noise * channels[0].unit * math.sqrt(record.stride)
            if (
                self._region.steered
                and self._agreed
                and not self._resting
                and not self._prompts
                and self.cycles >= p.SEEN * self.dwell
            ):
                self._step(best)

    def _identify(self, channels: list[Data]) -> None:
        stride, still = self._record.stride, Dynamics.none(self._region.size)
        lagging, fits, prompt = [], [], False
        self._outputs = np.full(
            (min(len(channels) - 1, self.problem.output_min.size), 1 + self._region.size), np.nan
        )
        for i, data in enumerate(channels):
            if not data.unit:
                continue
            static, best = compare(data, still, self.responses[i])
            self.responses[i] = best.dynamics
            fits.append(best)
            gain = best.evidence - static.evidence
            needed = p.DECISIVE if i in self._shown else margin(data, p.SHOWN_PER_ROW)
            if (gain > needed and best.significance > p.SIGNIFICANT) or data.refresh > 1:
                self._shown = sorted({*self._shown, i})
                lagging.append(best)
            prompt |= static.significance > p.CLEAR and gain < p.DECISIVE
            if 0 < i <= len(self._outputs):
                slopes = data.unit * best.gradient
                self._outputs[i - 1] = data.last - slopes @ best.position, *slopes / p.DISTANCE
        before, self._settling = self._settling, max(map(settling_time, lagging or fits))
        long_enough = self.cycles >= max(p.SEEN * 3 * self.dwell, 2 * p.FIRST_PAUSE)
        if lagging:
            self.hold, self.brief = Hold(lagging, stride), None
            if self.hold.cycles >= p.LONG_HOLD and not self.hold.transient:
                self.brief = Hold(lagging, stride, brief=True)
            steady = abs(self._settling - before) <= 0.3 * before + 1
            self._agreed |= steady and before > 0 and self._settling < len(self._record) * 2
            steady &= len(self._record) > p.SEEN * self._settling and long_enough
            self.arrived = self._calm >= p.CALM
            steers = self._region.steered and self.hold.cycles > 1
            self.done = steady and (self.arrived or not steers)
        elif prompt and long_enough:
            self.hold, self.brief, self.done, self._shown = Hold(), None, True, []
        elif self._strong:
            self.dither = max(self.dither / 1.3, p.LEAST_DITHER)
        elif not prompt:
            self.dither = min(1.3 * self.dither, p.WIDEST_DITHER)

    @property
    def _strong(self) -> bool:
        """Whether the probes stand far above the noise, so that only the model can be at fault."""
        if not self._bends:
            return False
        noise = np.quantile(self._bends, 0.25) / 0.78  # for white noise, that is one deviation
        return bool(np.median(self._effects) > p.STRONG * noise)

    @property
    def found(self) -> list[Dynamics]:
        """The responses, without those that have not been shown to differ from none."""
        still = Dynamics.none(self._region.size)
        return [one if i in self._shown else still for i, one in enumerate(self.responses)]

    def _step(self, best: Fit) -> None:
        """A Newton step from where the plant has got to, within a trust region."""
        limits, size = self._region.limits, self._region.size
        values, doubts, vectors = best.curvatures()
        gradient = best.gradient + (vectors * values) @ vectors.T @ best.position
        stiffness = np.hypot(values, doubts)
        free = np.where(gradient > 0, self.centre > limits.lower, self.centre < limits.upper)
        if not free.any():
            self._calm += 1
            return
        hessian = ((vectors * stiffness) @ vectors.T)[np.ix_(free, free)]
        covariance = best.gradient_covariance[np.ix_(free, free)]
        step, damping = -best.position, 0.0
        radius = self._scale * self._trust * math.sqrt(size) / p.DISTANCE
        while True:
            step[free] = -np.linalg.solve(hessian + damping * np.eye(free.sum()), gradient[free])
            if np.linalg.norm(step[free]) <= radius:
                break
            damping = max(1.3 * damping, 0.1 * stiffness.min())
        move = p.DISTANCE * (best.position + step)
        inverse = np.linalg.inv(hessian)
        doubt = p.DISTANCE * math.sqrt(np.trace(inverse @ covariance @ inverse) / size)
        clear = significance(gradient[free], covariance) > p.SIGNIFICANT
        self._before = self.centre
        if clear or doubt < p.ARRIVED:
            # Steps that turn back show that the fit is not to be trusted so far out.
            turned = move @ self._move < 0
            self._trust = (
                max(self._trust / 2, p.DITHER) if turned else min(1.5 * self._trust, p.TRUST)
            )
            self._move = move
            self.centre = limits.project(self.centre + self._region.outward(move))
        left = math.sqrt(move @ move / size)
        widest = p.DITHER if clear else p.DITHER / 2 if self._strong else p.WIDEST_DITHER
        self.dither = min(max(p.LEAST_DITHER, 2 * doubt, 0.5 * left), widest)
        self._calm = self._calm + 1 if max(left, doubt) < p.ARRIVED else 0

    def _probe(self) -> None:
        region, record, rng = self._region, self._record, self.problem.rng
        cycles = p.DWELL * self._settling * record.stride
        if self.hold:  # longer probes show the settled cost with less help from the fit
            cycles = min(cycles + p.DWELL_GROWTH * self.cycles, cycles / p.DWELL)
        else:  # they lengthen until a response shows
            cycles = max(
                cycles, min(p.DWELL * len(record) * record.stride / 4, p.LONGEST_SILENT_PROBE)
            )
        if not self._agreed:  # an early fit can be wild
            cycles = min(cycles, max(p.DWELL * len(record) * record.stride, p.FIRST_PAUSE))
        cycles = max(cycles, region.travel(2 * self.dither), self.dwell) * rng.uniform(0.3, 1.9)
        self._remaining = record.stride * max(1, round(cycles / record.stride))
        draws = p.DRAWS if len(self._outputs) else 1
        signs = rng.choice([-1.0, 1.0], (draws, region.size))
        signs[(signs == self._signs).all(axis=1)] *= -1
        offsets = self._scale * self.dither * signs * rng.uniform(0.4, 1.4, signs.shape)
        chosen = int(self._excess(offsets).argmin())
        self._signs = signs[chosen]
        self.setpoint = region.probe(self.centre, offsets[chosen])

    def _excess(self, offsets: Vector) -> Vector:
        """For each probe, about how many spans it lies beyond the outputs' limits."""
        count, slopes = len(self._outputs), self._outputs[:, 1:]
        values = self._outputs[:, 0] + offsets @ slopes.T
        beyond = np.fmax(
            values - self.problem.output_max[:count], self.problem.output_min[:count] - values
        )
        with np.errstate(all="ignore"):
            excess: Vector = np.fmax(beyond / np.linalg.norm(slopes, axis=1), 0.0).sum(axis=1)
        return excess
