"""The OPC UA server."""

from gateway.opcua.stack import generated

generated.keep_unloaded()

from gateway.opcua.server import serve  # noqa: E402

__all__ = ["serve"]
