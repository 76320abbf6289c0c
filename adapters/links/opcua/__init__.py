"""OPC UA."""

from adapters.links.opcua.link import OpcUaLink

__all__ = ["OpcUaLink"]
