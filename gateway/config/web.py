"""The `web` section of a site file."""

from gateway.config.values import HostPort, Listen, Section


class WebSection(Section):
    restart_keys = ("listen",)

    listen: Listen = HostPort("127.0.0.1", 8080)
