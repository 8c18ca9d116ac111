"""The OPC UA server."""

from gateway.opcua.server import serve

__all__ = ["serve"]
