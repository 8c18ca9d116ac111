"""Every target, by name."""

from tests.fuzz import devices, files, modbus

TARGETS = devices.TARGETS | modbus.TARGETS | files.TARGETS
