"""The ART-01 heat regulator."""

from southbound.art01.driver import Art01Driver

DRIVER = Art01Driver
