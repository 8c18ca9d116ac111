"""The ON2 oxygen concentrator station."""

from southbound.on2.driver import On2Driver

DRIVER = On2Driver
