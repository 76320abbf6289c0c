"""Targets on outputs: a regression on each output, and Gauss-Newton steps. See docs/targets.md."""

from reszo_online.methods.auto.targets.gauss_newton import GaussNewton
from reszo_online.methods.auto.targets.holds import Holds

__all__ = ["GaussNewton", "Holds"]
