"""Stands in for the keys `latency` and `serial_number` until the gateway has them.

Delete this file then, with its two calls.
"""

from tests.simulation.layout import DEVICES, devices_on

HAS_THE_KEYS = False


def poll_slowly(settings):
    for name, own in () if HAS_THE_KEYS else settings["devices"].items():
        line = DEVICES[name].line
        least = 3 * settings["lines"][line]["latency"] * len(devices_on(line))
        own["poll"], own["settings_poll"] = (
            max(own["poll"], least),
            max(own["settings_poll"], least),
        )


def replace_keys(lines, settings):
    """As "Slow networks" in docs/lines.md says."""
    for name, line in () if HAS_THE_KEYS else lines.items():
        if latency := line.pop("latency", 0):
            line["timeout"] = settings["lines"][name]["timeout"] + latency
            line["tcp_timeout"] = line["reopen_after"] = 30 + 3 * latency
        for device in line["devices"].values():
            device.pop("serial_number", None)
