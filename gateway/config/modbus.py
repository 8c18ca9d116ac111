"""The `modbus` section of a site file."""

from typing import Literal

from pydantic import IPvAnyNetwork

from gateway.config.values import HostPort, Listen, Section


class ModbusSection(Section):
    restart_keys = ("listen",)

    listen: Listen = HostPort("127.0.0.1", 5020)
    writers: tuple[IPvAnyNetwork, ...] = ()
    """Addresses or networks that may write."""
    stale: Literal["exception", "hold", "marker"] = "exception"
    """What a read of a stale point gives."""
