"""The site file, key by key."""

from pathlib import Path
from typing import Annotated, Any
from zoneinfo import ZoneInfo

from pydantic import Field, StringConstraints

from gateway.config.sections.history import HistorySection
from gateway.config.sections.modbus import ModbusSection
from gateway.config.sections.opcua import OpcUaSection
from gateway.config.sections.values import (
    Address,
    Budget,
    Duration,
    Networks,
    Packet,
    Rate,
    Section,
)
from gateway.config.sections.web import WebSection
from southbound.settings import Parity, Rs485

VERSION = 1
NAME = "[A-Za-z0-9_][A-Za-z0-9_-]{0,63}"
"""Of a line or a device: safe in node ids, URLs and file names."""
OWN_KEYS = "x-"
"""Top-level keys that start so are ignored, as a place for anchors."""


class DeviceSection(Section):
    driver: str
    """The protocol that the device speaks."""
    address: str | None = None
    """The device's address on its line."""
    serial_number: Annotated[str, StringConstraints(strip_whitespace=True, min_length=1)] | None = (
        None
    )
    """The unit's serial number. Any other unit gets no writes and gives no values."""
    options: dict[str, Any] = Field(default_factory=dict, repr=False)
    """The driver's own options."""
    description: str = ""
    """What the device is, for people."""
    mapping: Path | None = None
    """A mapping table; by default the driver's shipped one."""
    unit: int | None = Field(None, ge=1, le=247)
    """Modbus unit id. Without one, the device is not served over Modbus."""
    base: Address = Field(0, ge=0, le=65535)
    """Added to each register of the mapping, so that devices can share a unit."""
    poll: Duration = 1.0
    """How often live values are read; 0 is as fast as the line allows."""
    settings_poll: Duration = 60.0
    """How often settings are read."""
    service: bool = False
    """Allow service points and actions from the network."""
    write_deadline: Duration | None = Field(None, gt=0)
    """A write that has not begun by then is dropped; by default 5s, more with a `latency`."""
    write_budget: Budget = Rate(60, 60)
    """The most native writes for setpoints that keep changing."""
    queued_writes: bool = False
    """Answer Modbus writes at once; the outcome appears in status.write_result."""
    clock_sync: bool = False
    """Keep the device's clock set to the host's."""


class LineSection(Section):
    port: str
    """A serial port, or host:port after tcp://, telnet://, rfc2217:// or listen://."""
    baud: int | None = Field(None, ge=50, le=4_000_000)
    """By default the drivers' own."""
    parity: Parity | None = None
    """By default the drivers' own."""
    stop_bits: int = Field(1, ge=1, le=2)
    """There are always 8 data bits."""
    latency: Duration | None = Field(None, le=60)
    """The longest round trip through the network. Timeouts, deadlines and ages follow from it."""
    timeout: Duration | None = Field(None, gt=0)
    """Until a reply starts, without the `latency`; by default each driver's own."""
    retries: int = Field(2, ge=0, le=10)
    """How many more times a failed read is tried."""
    echo: bool = False
    """The adapter returns what is sent."""
    rs485: Rs485 = "off"
    """The level of RTS while sending, for UARTs that must switch a transceiver."""
    reopen_after: Duration = Field(15.0, gt=0)
    """Reopen the port when every exchange has failed for this long."""
    dtr: bool | None = None
    """Hold DTR on or off. By default it is on while the port is open."""
    rts: bool | None = None
    """Hold RTS on or off. By default it is on while the port is open."""
    tcp_timeout: Duration | None = Field(None, ge=1, le=300)
    """How long the network may take to connect or to deliver; by default 5s."""
    hello: Packet | None = None
    """What the modem sends first, as text or like hex:FE01. Lines with one can share a port."""
    heartbeat: Packet | None = None
    """The modem's keep-alive packet, as text or like hex:FE01."""
    allow: Networks | None = Field(None, min_length=1)
    """The addresses and networks that may dial in; by default any."""
    devices: dict[str, DeviceSection] = Field(min_length=1)
    """The devices on this line, by name."""


class SiteFile(Section):
    version: int = Field(ge=1, le=VERSION)
    """Of this file's format."""
    state: Path = Path("state")
    """The folder for certificates, users, history and the audit log."""
    timezone: ZoneInfo | None = None
    """Of the devices' clocks; by default the host's."""
    modbus: ModbusSection | None = None
    """The Modbus TCP server; off if left out."""
    opcua: OpcUaSection | None = None
    """The OPC UA server; off if left out."""
    web: WebSection | None = None
    """The console; off if left out."""
    history: HistorySection | None = None
    """What is kept of recorded values. Without it, only a site with `opcua` or `web` records."""
    lines: dict[str, LineSection]
    """The ports with their devices, by name."""
