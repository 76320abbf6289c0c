"""Learns dead time and lag, and gives the next stage only readings that have settled."""

from reszo_online.methods.auto.response.method import Response

__all__ = ["Response"]
