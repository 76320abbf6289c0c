"""Checks that there is a signal and that the search does good. It holds, goes back and sleeps."""

from reszo_online.methods.auto.supervisor.stage import Supervisor

__all__ = ["Supervisor"]
