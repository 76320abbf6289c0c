import math
from typing import Any

import numpy as np
from scipy.linalg.lapack import dsyev

from reszo_online.arguments import Vector
from reszo_online.methods.auto import opening
from reszo_online.methods.auto.curvature import curvature_for
from reszo_online.methods.auto.frame import Frame
from reszo_online.methods.auto.surrogate import Surrogate
from reszo_online.methods.auto.variances import MISFIT, NOISE
from reszo_online.methods.base import Diagnostics, Method, Problem
from reszo_online.methods.blas import one_thread

R0 = 0.015
OPEN_PROBES = 3
BMAX = 10
BMIN = 4
BAGE = 15.0
SURPRISE = 4.0
DAMP = 0.6
DDAMP = 0.3
TRUST0 = 0.04
TRUST_MAX = 0.07
TRUST_GROW = 1.5
TRUST_DITHER = 1.5
K = 0.5
DMAX = 0.07
PATH = 0.2
MISCAP = 1.0
GROW = 1.15
SHRINK = 0.75
LONG = 2.0
SHORT = 0.7
LONGP = 0.15
PIN = 3.0
RETREAT = 1


class Auto(Method):
    handles_constraints = True

    def __init__(self, problem: Problem, *, scale: Any = None, min_dither: Any = None, max_dither: Any = None) -> None:
        self._frame = Frame(problem, scale, min_dither, max_dither)
        self._rng, self.d = problem.rng, problem.start.size
        d = self.d
        self._centre = np.zeros(d)
        self._position = problem.start
        self._s: Any = None
        self._xs, self._ys, self._ts = [], [], []
        self._t, self._origin, self._age = 0, 0.0, 0
        self._basis = np.zeros((0, d))
        self._radius = R0 * math.sqrt(d)
        self._trust = TRUST0 * math.sqrt(d)
        self._plan = self._frame.setpoints(self._centre, np.zeros((2, d)), self._position)
        self._next, self._stage = 0, 0
        self._mean, self._sd = [], []
        self._step = np.zeros(d)
        self._promise, self._expected, self._limited = 0.0, 0.0, False
        self._phase = 0.0
        self.resets = 0
        self.jumps = 0

    @property
    def estimate(self) -> Vector:
        return self._frame.outward(self._centre)

    def propose(self) -> Vector:
        return self._plan[self._next]

    def diagnostics(self) -> Diagnostics:
        return Diagnostics(self._radius / math.sqrt(self.d) * self._frame.span, self._s and self._s.noise * self._s.unit, "tracking")

    def skip(self) -> None:
        self._t += 1

    def update(self, x: Vector, cost: float, outputs: list[float]) -> None:
        self._position = x
        self._xs.append(x)
        self._ys.append(cost)
        self._ts.append(self._t)
        self._t += 1
        i = self._next
        self._next += 1
        if self._next < len(self._plan) and not (self._mean and abs(cost - self._mean[i]) > SURPRISE * self._sd[i]):
            return
        with one_thread:
            if self._s is None:
                self._open()
            else:
                try:
                    self._review()
                except np.linalg.LinAlgError:
                    self.resets += 1
                    self._s, self._stage, self._xs, self._ys, self._ts = None, 0, [], [], []
                    self._mean = []
                    self._plan = self._frame.setpoints(self._centre, np.zeros((2, self.d)), self._position)
                    self._next = 0

    def _directions(self, count):
        while len(self._basis) < count:
            q, r = np.linalg.qr(self._rng.standard_normal((max(1, 60 // self.d), self.d, self.d)))
            q = q * np.sign(np.diagonal(r, axis1=1, axis2=2))[:, None, :]
            self._basis = np.concatenate([self._basis, q.reshape(-1, self.d)])
        out, self._basis = self._basis[:count], self._basis[count:]
        return out

    def _open(self):
        self._next = 0
        d, ys = self.d, self._ys
        if self._stage == 0:
            u = self._directions(min(d, OPEN_PROBES)) * self._radius
            rest = np.zeros((int(ys[0] != ys[1]), d))
            self._plan = self._frame.setpoints(self._centre, np.r_[-u[:1], u[:1], rest, u[1:]], self._position)
            self._stage = 1
            return
        offsets = self._frame.inward(np.array(self._xs)) - self._centre
        if max(ys) == min(ys):
            self._radius = min(2 * self._radius, 0.25 * math.sqrt(d))
            self._xs, self._ys, self._ts, self._stage = self._xs[:2], ys[:2], [self._t - 2, self._t - 1], 0
            return self._open()
        self._s = Surrogate(curvature_for(d), opening.measure(offsets, np.array(ys)))
        self._origin = self._t - len(ys) / 2
        self._review()

    def _review(self):
        s, d, fr = self._s, self.d, self._frame
        rd = math.sqrt(d)
        count = len(self._ys)
        offsets = fr.inward(np.array(self._xs)) - self._centre
        before, var_before = s.value, s.covariance[0, 0]
        s.learn(offsets, np.array(self._ts) - self._origin, self._ys)
        self._xs, self._ys, self._ts = [], [], []
        self._age += count
        if s.jumped:
            self._age = 0
            self.jumps += 1
        last = math.sqrt(self._step @ self._step)
        short = s.value - before
        if self._promise > 0:
            if short > 0.8 * self._promise and short > 2 * s.noise / math.sqrt(count):
                self._trust = max(0.5 * last, 0.25 * self._trust)
            elif self._limited and short < 0.4 * self._promise + s.noise / math.sqrt(count):
                self._trust *= TRUST_GROW
        self._trust = max(min(self._trust, 6 * max(last, self._radius)), TRUST_DITHER * self._radius)
        if fr.bounded:
            self._trust = min(self._trust, TRUST_MAX * rd)
        B = int(min(max(BMIN, min(d, BMAX)), 1 + d // 10 + self._age / BAGE))
        origin = self._t + (B - 1) / 2
        dt = origin - self._origin
        g = s.gradient + dt * s.velocity
        H = s.curvature.matrix(s.coefficients)
        c = self._centre
        pinned = ((c <= fr.low) & (g > 0)) | ((c >= fr.high) & (g < 0)) | fr.fixed
        anyp = pinned.any()
        if anyp:
            free = ~pinned
            Q = np.eye(d)
            w = H.diagonal().copy()
            if free.any():
                wf, qf, _ = dsyev(H[np.ix_(free, free)])
                Q[np.ix_(free, free)] = qf
                w[free] = wf
        elif s.curvature.order == 2:
            w, Q = s.coefficients.copy(), np.eye(d)
        else:
            w, Q, _ = dsyev(H)
        f = 2 * s.curvature.features(Q.T)
        vh = abs(np.einsum("ij,ij->i", f @ s.coefficient_covariance, f))
        vg = abs(np.einsum("ij,ij->j", s.gradient_covariance @ Q, Q))
        ws = np.sqrt(w * w + DAMP**2 * vh)
        wd = np.sqrt(w * w + DDAMP**2 * vh)
        gq = g @ Q
        gf = np.where(pinned, 0.0, gq) if anyp else gq
        p = gf / ws
        n = math.sqrt(p @ p)
        self._limited = n > self._trust
        if self._limited:
            mu = 0.0
            for _ in range(3):
                mu += (n / self._trust - 1) * n * n / (p @ (p / (ws + mu)))
                p = gf / (ws + mu)
                n = math.sqrt(p @ p)
            p *= min(1, self._trust / n)
        step = -Q @ p
        if RETREAT and s.outlying > SURPRISE and not s.jumped and count == 1 and last > self._radius and self._promise > 0:
            step = -0.7 * self._step
            self._trust = max(0.3 * last, self._radius)
            self._limited = False
        step = fr.restrain(step, count)
        new = np.minimum(np.maximum(c + step, fr.low), fr.high)
        step = new - c
        self._promise = -(g @ step + step @ H @ step / 2)
        self._step, self._centre = step, new
        moved = math.sqrt(step @ step)

        sizes = np.sqrt(K * vg) / wd
        if anyp:
            edge = np.minimum(np.maximum(PIN * np.sqrt(vg) - abs(gq), 0) / wd, sizes)
            sizes = np.where(pinned, edge * ~fr.fixed, sizes)
        top = DMAX * (1 if fr.bounded else 1 + math.sqrt(new @ new / d))
        sizes = np.minimum(sizes, top) + 1e-30
        want = math.sqrt(sizes @ sizes)
        v = s.variances.values
        cap = (MISCAP * v[NOISE] / v[MISFIT]) ** (0.5 / s.curvature.order)
        radius = max(min(want, cap), PATH * moved)
        radius = min(max(radius, self._radius * SHRINK**count), self._radius * GROW**count)
        radius = max(radius, 1e-9)
        sizes = np.minimum(sizes * (radius / want), top)
        self._radius = max(math.sqrt(sizes @ sizes), 1e-9)
        lengths = np.empty(B)
        for i in range(B):
            self._phase += LONGP
            lengths[i] = LONG if self._phase >= 1 else SHORT
            self._phase %= 1
        lengths *= rd / math.sqrt(LONGP * LONG**2 + (1 - LONGP) * SHORT**2)
        A = (self._directions(B) * lengths[:, None] * sizes) @ Q.T
        s.advance(step, dt, self._radius, (Q * (ws / ws.mean())) @ Q.T)
        self._origin = origin
        self._plan = fr.setpoints(new, A, self._position)
        self._next = 0
        m, sd = s.forecast(fr.inward(self._plan) - new, np.arange(len(self._plan)) + (self._t - origin))
        self._mean, self._sd = m.tolist(), sd.tolist()
