"""The Modbus TCP server."""

from gateway.modbus.server import serve

__all__ = ["serve"]
