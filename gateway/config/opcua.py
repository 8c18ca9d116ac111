"""The `opcua` section of a site file."""

from typing import Literal

from gateway.config.values import HostPort, Listen, Section


class OpcUaSection(Section):
    restart_keys = ("listen",)

    listen: Listen = HostPort("127.0.0.1", 4840)
    security: tuple[str, ...] = ()
    anonymous: Literal["none", "read", "write"] = "none"
    """What a client without a user name may do."""
