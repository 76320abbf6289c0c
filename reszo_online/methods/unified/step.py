"""The step: Newton's, on the expected cost, damped by the doubt and kept within the limits."""

import math
from typing import NamedTuple

import numpy as np

from reszo_online.arguments import Vector
from reszo_online.methods.unified import quadratic
from reszo_online.methods.unified.arrays import Array, Mask
from reszo_online.methods.unified.layout import Layout
from reszo_online.methods.unified.objective import Limits
from reszo_online.methods.unified.posterior import Quadratic
from reszo_online.methods.unified.settings import Settings

HARD, SOFT = 1e-10, 1e-4  # an input's bound, and an output's limit, which may be out of reach
PRESSED = 0.02  # spans: an input against a bound is as stiff as if its optimum lay this far off
ACROSS = 0.15  # of a probe's reach across a limit is kept, so that this slope is still measured
APPROACH = 0.5  # of the way to an output's limit, as the output may bend or lag


class Axes(NamedTuple):
    """Directions along which the model is a sum of parabolas. A held input is its own."""

    vectors: Array  # a column each
    curvatures: Vector  # positive, and raised by their own doubt
    least: Vector  # lowered by it, as a flat axis is the last to be noticed
    slopes: Vector
    doubts: Vector  # the standard deviations of the slopes

    def per_input(self, variances: Vector) -> Vector:
        """From a variance along each axis to each input's standard deviation."""
        return np.asarray(np.sqrt(self.vectors**2 @ variances))


def axes_of(model: Quadratic, layout: Layout, held: Mask, s: Settings) -> Axes:
    gradient, hessian = model.gradient, model.hessian
    if held.any():
        stiffness = np.hypot(gradient / PRESSED, hessian.diagonal())
        hessian = np.where(held | held[:, None], np.diag(stiffness), hessian)
        gradient = gradient * ~held
    # Equal curvatures would leave their axes to rounding.
    ties = np.arange(held.size) * (1e-5 * abs(hessian.trace()) / held.size**2)
    curvatures, vectors = np.linalg.eigh(hessian + np.diag(ties))
    entries = layout.products(vectors.T) * (2 * layout.half)
    variances = abs(np.vecdot(entries @ model.hessian_covariance, entries))
    least = np.maximum(curvatures - 0.5 * np.sqrt(variances), 0.35 * np.sqrt(variances))
    curvatures = np.sqrt(np.maximum(curvatures, 0) ** 2 + s.caution**2 * variances)
    doubts = np.sqrt(abs(np.vecdot(vectors.T @ model.gradient_covariance, vectors.T)))
    flattest = 1e-10 * curvatures.max() + 1e-150
    return Axes(vectors, curvatures + flattest, least + flattest, gradient @ vectors, doubts)


def newton(
    gradient: Vector,
    axes: Axes,
    damping: float,
    room: tuple[Vector, Vector],
    limits: Limits | None,
    trust: float,
) -> tuple[Vector, Vector]:
    """The step within `room`, its least and greatest value, and the limits' multipliers."""
    size, stiffness = gradient.size, axes.curvatures + damping
    step = -axes.vectors @ (gradient @ axes.vectors / stiffness)
    if limits is None and (room[0] <= step).all() and (step <= room[1]).all():
        return step, np.zeros(0)
    normals, slack = np.vstack([-np.eye(size), np.eye(size)]), np.r_[-room[0], room[1]]
    if limits is not None:
        reach = 0.8 * trust * np.linalg.norm(limits.normals, axis=1)
        normals = np.vstack([normals, limits.normals])
        slack = np.r_[slack, np.maximum(-APPROACH * limits.excesses, -reach)]
    softness = np.where(np.arange(slack.size) < 2 * size, HARD, SOFT)
    step, multipliers = quadratic.solve(gradient, stiffness, axes.vectors, normals, slack, softness)
    step /= max(1.0, math.sqrt(step @ step) / (1.5 * trust))
    step = np.where(multipliers[:size] * (step < 0.99 * room[0]) > 0, room[0], step)
    step = np.where(multipliers[size : 2 * size] * (step > 0.99 * room[1]) > 0, room[1], step)
    return np.clip(step, *room), multipliers[2 * size :]


def along(model: Quadratic, limits: Limits, multipliers: Vector) -> Quadratic:
    """The model as it is along the limits that bind: stiff across them."""
    stiffness = multipliers / (limits.blurs + 1e-3 * np.linalg.norm(limits.normals, axis=1))
    return model._replace(hessian=model.hessian + limits.normals.T * stiffness @ limits.normals)


def confine(offsets: Array, limits: Limits, step: Vector) -> Array:
    """Turn probes along a near limit, so that they cross it by little more than its noise."""
    for excess, normal, blur in zip(*limits, strict=True):
        across, margin = offsets @ normal, abs(excess + normal @ step) + blur
        surplus = np.sign(across) * np.clip(abs(across) - margin, 0, (1 - ACROSS) * abs(across))
        offsets = offsets - np.outer(surplus, normal / (normal @ normal + 1e-300))
    return offsets
