"""ReSZO as one record, one estimator, one planner and one guard. See docs/unified.md."""

from reszo_online.methods.unified.method import Unified

__all__ = ["Unified"]
