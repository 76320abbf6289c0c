"""A program that is run once for each setpoint, such as a batch simulator or a script."""

from adapters.command.adapter import CommandAdapter, CommandConfig

__all__ = ["CommandAdapter", "CommandConfig"]
