"""`auto`: ReSZO with a recursive, weighted regression that tunes itself. See docs/auto.md."""

from reszo_online.methods.auto.method import Auto

__all__ = ["Auto"]
