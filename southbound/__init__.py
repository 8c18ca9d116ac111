"""Talks to serial controllers, with or without the gateway.

A driver declares a device's points and speaks its protocol. The library does all that keeps the
answers true: it runs one transaction at a time on a line, tells late replies from fresh ones, sends
each change once and in time, and reads it back.

Read points.py, blocks.py and actions.py (what a driver declares), driver.py (its contract) and
link.py (its hold on the line). Then read line.py and device.py (what a caller uses),
write_transaction.py with sent_changes.py (one write), late_replies.py and identity.py (which unit
answers). survey.py checks a driver's assumptions.py on a real unit. simulator.py, simulated_line.py
and conformance.py test a driver without one. repeated_hour.py dates an archive's records when
summer time ends. The other files hold the types and helpers that these use.

The package never imports the gateway, and these files find drivers only through registry.py. The
names exported here, and `southbound.conformance`, are the project's public Python surface.
"""

from southbound.actions import Action, Argument, Record, Records, Row, Table, archive
from southbound.assumptions import Assumption, Finding, Survey
from southbound.backup_rules import BackupRules
from southbound.blocks import Block, Codec, Field, Pace, Reading, decode_fields, encode_fields
from southbound.device import Device
from southbound.driver import Address, Driver, Options
from southbound.errors import (
    UNREACHABLE,
    Abandoned,
    Busy,
    CorruptReply,
    DeviceError,
    DriverFault,
    InvalidValue,
    LineDown,
    NoReply,
    NotSupported,
    NotTaken,
    OutcomeUnknown,
    Refused,
    WrongType,
)
from southbound.hazard import Hazard
from southbound.line import Line
from southbound.link import Link, Progress
from southbound.local_time import latest_with
from southbound.pictures import Picture, Plot, Series, Week
from southbound.points import Command, Measurement, Point, Setpoint, Value, shortest_float32
from southbound.registry import driver_names, load_driver
from southbound.repeated_hour import oldest_first
from southbound.settings import LineSettings
from southbound.simulated_line import SimulatedLine
from southbound.simulator import Simulator
from southbound.writing import Written

__all__ = [
    "UNREACHABLE",
    "Abandoned",
    "Action",
    "Address",
    "Argument",
    "Assumption",
    "BackupRules",
    "Block",
    "Busy",
    "Codec",
    "Command",
    "CorruptReply",
    "Device",
    "DeviceError",
    "Driver",
    "DriverFault",
    "Field",
    "Finding",
    "Hazard",
    "InvalidValue",
    "Line",
    "LineDown",
    "LineSettings",
    "Link",
    "Measurement",
    "NoReply",
    "NotSupported",
    "NotTaken",
    "Options",
    "OutcomeUnknown",
    "Pace",
    "Picture",
    "Plot",
    "Point",
    "Progress",
    "Reading",
    "Record",
    "Records",
    "Refused",
    "Row",
    "Series",
    "Setpoint",
    "SimulatedLine",
    "Simulator",
    "Survey",
    "Table",
    "Value",
    "Week",
    "Written",
    "WrongType",
    "archive",
    "decode_fields",
    "driver_names",
    "encode_fields",
    "latest_with",
    "load_driver",
    "oldest_first",
    "shortest_float32",
]
