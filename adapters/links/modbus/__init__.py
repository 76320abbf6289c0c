"""Modbus TCP and RTU."""

from adapters.links.modbus.link import ModbusLink

__all__ = ["ModbusLink"]
