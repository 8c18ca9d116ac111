"""Whether devices can share a line, and how much of its time they need."""

import os
from collections.abc import Sequence
from typing import Any, NamedTuple

from pydantic import SecretStr

from gateway.config.findings import Findings
from gateway.config.sections.site_file import LineSection
from gateway.config.site import DevicePlan
from southbound import Block, LineSettings
from southbound.settings import Endpoint, can_share
from southbound.transport.timing import LineTiming

# The estimate leaves out the time that devices take to answer, and writes.
TIGHT_LOAD = 0.8
_ANY_HOST = ("0.0.0.0", "::")
_LISTEN = {"listen"}, "a listen:// port"
_SIGNALS = {"serial", "rfc2217"}, "a serial or an rfc2217:// port"
_KEYS_FOR = {
    "hello": _LISTEN,
    "heartbeat": _LISTEN,
    "allow": _LISTEN,
    "dtr": _SIGNALS,
    "rts": _SIGNALS,
    "tcp_timeout": ({"tcp", "telnet", "rfc2217", "listen"}, "a network port"),
}


class _Claim(NamedTuple):
    host: str
    endpoint: Endpoint
    hello: bytes
    owner: str


class Ports:
    """Who has which port."""

    def __init__(self) -> None:
        self._claims: dict[tuple[str, int], list[_Claim]] = {}

    def claim(self, endpoint: Endpoint, owner: str, hello: bytes = b"") -> tuple[str, str] | None:
        """The earlier owner, if there is one that cannot share it, and what to do."""
        host, kind = endpoint.host.replace("localhost", "127.0.0.1"), endpoint.scheme
        if kind == "serial":
            # A link under /dev/serial and its /dev/ttyUSB0 are one port, as are COM3 and com3.
            host = os.path.realpath(host) if "/" in host else host.upper()
        elif kind != "listen":
            kind = "tcp"
        claims = self._claims.setdefault((kind, endpoint.port), [])
        claims.append(new := _Claim(host, endpoint, hello, owner))
        return next(((old.owner, fix) for old in claims[:-1] if (fix := _clash(old, new))), None)


def _clash(old: _Claim, new: _Claim) -> str | None:
    listens = new.endpoint.scheme == "listen"
    if old.host != new.host and not (listens and {old.host, new.host} & {*_ANY_HOST}):
        return None
    if not (listens and (old.hello or new.hello)):
        return "give each its own; devices on one wire belong under one line"
    if not can_share(old.hello, new.hello):
        return "only lines share a port, and each needs a `hello` that does not begin another's"
    return None if old.endpoint == new.endpoint else "to share it, write it alike in both"


def same_port(one: str, other: str) -> bool:
    ports = Ports()
    ports.claim(Endpoint.parse(one), "one")
    return ports.claim(Endpoint.parse(other), "other") is not None


def dial_in_apart(port: str, devices: Sequence[DevicePlan], hello: bytes | None) -> bool:
    """Each device has a connection of its own."""
    kinds = {type(device.driver) for device in devices}
    listens = Endpoint.parse(port).scheme == "listen" and not hello
    return listens and len(kinds) == 1 and kinds.pop().announces_itself


def misplaced_keys(section: LineSection, port: str) -> dict[str, str]:
    """The keys that this port would not obey, and why."""
    scheme = Endpoint.parse(port).scheme
    causes = {
        key: f"`{key}` is only for {kind}"
        for key, (schemes, kind) in _KEYS_FOR.items()
        if getattr(section, key) is not None and scheme not in schemes
    }
    if section.rts is not None and section.rs485 != "off":
        causes["rts"] = "`rts` cannot be held while `rs485` switches it"
    return causes


def check_strangers(
    name: str, section: LineSection, devices: Sequence[DevicePlan], findings: Findings
) -> None:
    """A modem without a name waits to be asked, so nothing tells it from anyone else who dials."""
    if section.hello or section.allow is not None:
        return
    for device in devices:
        for key, value in device.driver.options:
            if isinstance(value, SecretStr):
                cause = f"anyone who dials in while {name} is free gets the {key} of {device.name}"
                fix = "give the line a `hello` or an `allow`"
                findings.report(("lines", name, "port"), cause, fix, warning=True)


def line_settings(
    name: str, section: LineSection, devices: Sequence[DevicePlan], findings: Findings
) -> LineSettings:
    given: dict[str, Any] = {
        key: value for key, value in section if value is not None and key not in ("port", "devices")
    }
    for key in ("baud", "parity"):
        if key not in given:
            wishes = {getattr(device.driver, key): device.name for device in reversed(devices)}
            given[key] = getattr(devices[0].driver, key)
            if len(wishes) > 1:
                each = ", ".join(f"{device} {wish}" for wish, device in reversed(wishes.items()))
                cause = f"the devices of {name} differ in their usual {key} ({each})"
                fix = f"set them all alike and give the line that `{key}`, or use separate lines"
                findings.report(("lines", name), cause, fix)
    return LineSettings(**given)


def check_sharing(
    name: str, devices: Sequence[DevicePlan], apart: bool, findings: Findings
) -> None:
    owners: dict[tuple[str, object], str] = {}
    for device in devices:
        path, driver = ("lines", name, "devices", device.name), device.driver
        owner = owners.setdefault((driver.name, driver.address), device.name)
        if len(devices) > 1 and not driver.shares_line and not apart:
            fix = "give it a line of its own"
            if driver.announces_itself:
                fix += f", or let only {driver.name} devices dial in to one listen:// port"
            elif type(driver).shares_line:
                fix += ", or another address"
            findings.report(path, f"{device.name} ({driver.name}) cannot share a line", fix)
        elif owner != device.name:
            cause = f"{device.name} has the same address as {owner}"
            findings.report((*path, "address"), cause, "give each device on a line its own")


def estimate_load(settings: LineSettings, devices: Sequence[DevicePlan], apart: bool) -> float:
    """The share of the line's time that its polls take."""
    loads = [
        sum(
            _poll_time(settings, device, block) / period
            for block, period in device.polling.periods.items()
            if period  # `poll: 0` takes whatever time is left, so it asks for none
        )
        for device in devices
    ]
    return max(loads) if apart else sum(loads)


def _poll_time(settings: LineSettings, device: DevicePlan, block: Block) -> float:
    on_wire = settings.wire_time(block.request_size + block.reply_size)
    return on_wire + device.driver.gap + settings.latency


def check_write_time(
    name: str, port: str, settings: LineSettings, devices: Sequence[DevicePlan], findings: Findings
) -> None:
    """A long `timeout` on a network port tells of a slow line too, but lengthens nothing else."""
    timing, is_network = LineTiming.of(settings), Endpoint.parse(port).scheme != "serial"
    for device in devices:
        deadline = device.section.write_deadline or timing.write_deadline
        if deadline < (needed := timing.shortest_write_deadline):
            cause = (
                f"a write to {device.name} may need {needed:g} s to begin, and has {deadline:g} s"
            )
            fix = f"remove `write_deadline`, which gives it {timing.write_deadline:g} s"
            findings.report(
                ("lines", name, "devices", device.name, "write_deadline"), cause, fix, warning=True
            )
        elif is_network and settings.timeout and not settings.latency:
            round_trip = round(settings.timeout - device.driver.timeout, 1)
            if deadline < LineTiming(round_trip).shortest_write_deadline:
                cause = f"if replies on {name} take this long, a write has too little time to begin"
                fix = f"replace `timeout` by `latency: {round_trip:g}s`, the longest round trip"
                findings.report(("lines", name, "timeout"), cause, fix, warning=True)
                return


def check_load(name: str, load: float, findings: Findings) -> None:
    if load > TIGHT_LOAD:
        verdict = "cannot" if load > 1 else "may not"
        cause = f"the poll rates of {name} {verdict} be met: they need {load:.0%} of its time"
        fix = "lengthen `poll` or `settings_poll`, map fewer points, or split the line"
        findings.report(("lines", name), cause, fix, warning=True)
