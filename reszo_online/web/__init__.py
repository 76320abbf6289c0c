"""The live page, its JSON API, the metrics and the report."""

from reszo_online.web.launch import serve

__all__ = ["serve"]
