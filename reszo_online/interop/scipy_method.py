"""The Seeker as a method of `scipy.optimize.minimize`."""

import inspect
import math
import warnings
from collections.abc import Callable
from enum import IntEnum
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from reszo_online import arguments
from reszo_online.arguments import Vector
from reszo_online.errors import DivergenceError, OptionError
from reszo_online.interop.search import Search
from reszo_online.seeker import method_options

CALLS_PER_INPUT = 1000  # the default budget, as for SciPy's Powell
SEEKER_OPTIONS = ("seed", "max_step", "resolution", "log", "wrap")
CALLER = 3  # stack level of whoever called SciPy's minimize


class Status(IntEnum):
    """Numbered as SciPy's own methods number them."""

    CONVERGED = 0
    MAXFEV = 1
    MAXITER = 2
    NOT_FINITE = 3
    DIVERGED = 4
    CALLBACK = 99


MESSAGES = {
    Status.CONVERGED: "Optimization terminated successfully: no nearby value was lower.",
    Status.MAXFEV: "Maximum number of function evaluations has been exceeded.",
    Status.MAXITER: "Maximum number of iterations has been exceeded.",
    Status.NOT_FINITE: "The function is not finite at the final estimate.",
    Status.DIVERGED: "The run diverged. Give bounds, or lower the method's step sizes.",
    Status.CALLBACK: "`callback` raised `StopIteration`.",
}


def minimize(
    fun: Callable[..., Any],
    x0: ArrayLike,
    args: Any = (),
    *,
    bounds: Any = None,
    constraints: Any = (),
    callback: Callable[..., object] | None = None,
    tol: float | None = None,
    maxfev: int | None = None,
    maxiter: int | None = None,
    disp: bool = False,
    method: str = "auto",
    **options: Any,
) -> Any:
    """Pass this as `method` to `scipy.optimize.minimize`. An iteration is one call of `fun`.

    Args:
        fun: Called as `fun(x, *args)`. A value that is NaN or infinite is skipped.
        x0: The start.
        args: Further arguments of `fun`.
        bounds: `(low, high)` pairs, or a `scipy.optimize.Bounds`.
        constraints: Refused.
        callback: `callback(xk)` or `callback(intermediate_result)`, given the point just evaluated.
            It may raise StopIteration.
        tol: Check for a minimum once the estimate has stayed this close to one point for 20 + 5d
            iterations. The default follows each input's size, and the noise.
        maxfev: The most calls of `fun`, with the last one, at the estimate. Default: 1000d.
        maxiter: The most iterations.
        disp: Print how it ended.
        method: The Seeker's method.
        options: `seed`, `max_step`, `resolution`, `log`, `wrap`, and the method's own.

    Returns:
        An `OptimizeResult`. Its `x` is the unperturbed estimate, and `fun` one reading there.
    """
    from scipy.optimize import OptimizeResult, OptimizeWarning

    if constraints is not None and not (isinstance(constraints, list | tuple) and not constraints):
        raise ValueError(
            "reszo_online.minimize takes no constraints but bounds. To limit measured outputs, "
            "use Seeker(constraints=...)."
        )
    for name in ("jac", "hess", "hessp"):
        if options.pop(name, None):
            message = f"reszo_online.minimize does not use derivative information ({name})."
            warnings.warn(message, RuntimeWarning, stacklevel=CALLER)
    if unknown := sorted(set(options) - {*SEEKER_OPTIONS, *method_options(method)}):
        message = f"Unknown solver options: {', '.join(unknown)}"
        warnings.warn(message, OptimizeWarning, stacklevel=CALLER)
        options = {name: value for name, value in options.items() if name not in unknown}

    given = arguments.start_point(x0)
    lower, upper = _ends(bounds, given.size)
    start = np.clip(given, lower, upper)
    if (start != given).any():
        message = "Initial guess is not within the specified bounds"
        warnings.warn(message, OptimizeWarning, stacklevel=CALLER)

    if tol is not None:
        tol = arguments.positive("tol", tol, or_zero=True)
    search = Search(start, lower, upper, tol, method=method, **options)
    budget, status = _budget(maxfev, maxiter, start.size)
    if (lower == upper).all():  # the bounds leave one point
        budget, status = 0, Status.CONVERGED
    extra = args if isinstance(args, tuple) else (args,)
    report = _reporter(callback)

    calls, x, cost, nit = search.run(), start, math.nan, 0
    while nit < budget:
        try:
            x = calls.send(cost) if nit else next(calls)
        except (DivergenceError, StopIteration) as end:
            status = Status.CONVERGED if isinstance(end, StopIteration) else Status.DIVERGED
            break
        cost = _scalar(fun(x.copy(), *extra))
        nit += 1
        try:
            estimate = search.seeker.estimate
            report(OptimizeResult(x=x, fun=cost, estimate=estimate, nit=nit, nfev=nit))
        except StopIteration:
            status = Status.CALLBACK
            break

    # A diverged estimate is no place to send a plant. Any other is approached within the limits.
    if status is not Status.DIVERGED:
        x = search.seeker.steer(search.seeker.estimate)
        cost = _scalar(fun(x.copy(), *extra))
        if status is not Status.CALLBACK and not math.isfinite(cost):
            status = Status.NOT_FINITE
    nfev = nit + (status is not Status.DIVERGED)
    if disp:
        print(f"{MESSAGES[status]}\n  function value: {cost:g}\n  function evaluations: {nfev}")
    return OptimizeResult(
        x=x,
        fun=cost,
        success=status is Status.CONVERGED,
        status=status.value,
        message=MESSAGES[status],
        nit=nit,
        nfev=nfev,
    )


def _ends(bounds: Any, size: int) -> tuple[Vector, Vector]:
    if bounds is None:
        bounds = [(None, None)]
    elif hasattr(bounds, "lb"):
        bounds = zip(np.ravel(bounds.lb), np.ravel(bounds.ub), strict=True)
    lower, upper = arguments.ranges("bounds", bounds)
    if lower.size not in (1, size):
        raise OptionError("bounds", f"has {lower.size} pairs; give {size}, one per input")
    return np.broadcast_to(lower, size), np.broadcast_to(upper, size)


def _budget(maxfev: float | None, maxiter: float | None, size: int) -> tuple[float, Status]:
    """The most iterations, and the status of a run that uses them all."""
    for name, value, least in (("maxfev", maxfev, 1), ("maxiter", maxiter, 0)):
        if value is not None and not (isinstance(value, Real) and float(value) >= least):
            raise OptionError(name, f"must be a number, {least} or more, not {value!r}")
    if maxiter is not None and (maxfev is None or maxiter < maxfev):
        return np.floor(maxiter), Status.MAXITER
    return np.floor(maxfev or CALLS_PER_INPUT * size) - 1, Status.MAXFEV


def _reporter(callback: Callable[..., object] | None) -> Callable[[Any], object]:
    """SciPy tells a callback's two forms apart by the name of its parameter."""
    if callback is None:
        return lambda result: None
    try:
        parameters = set(inspect.signature(callback).parameters)
    except ValueError:  # compiled functions may have no signature
        parameters = set()
    if parameters == {"intermediate_result"}:
        return lambda result: callback(intermediate_result=result)
    return lambda result: callback(result.x.copy())


def _scalar(value: Any) -> float:
    try:
        return float(np.asarray(value).item())
    except (TypeError, ValueError):
        raise ValueError("The objective function must return a scalar value.") from None
