"""EPICS, through Channel Access or pvAccess."""

from adapters.links.epics.link import EpicsLink

__all__ = ["EpicsLink"]
