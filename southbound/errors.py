"""What can go wrong with a device, classed by its consequence for the caller."""


class DeviceError(Exception):
    """Base of every error that a line, a driver or a device raises."""


class InvalidValue(DeviceError):
    """The value breaks a range or a linked limit. Nothing was sent."""


class WrongType(InvalidValue):
    """The value is not of the point's type. Nothing was sent."""


class NotSupported(DeviceError):
    """This unit has no such point or command."""


class Refused(DeviceError):
    """The device will not do it, and nothing changed."""


class NotTaken(DeviceError):
    """The device acknowledged the write, but read back a different value."""


class Busy(DeviceError):
    """Nothing changed, and the same request may work later."""


class Abandoned(DeviceError):
    """Not sent, because another part of the same request failed."""


class NoReply(DeviceError):
    """The device stayed silent."""


class CorruptReply(DeviceError):
    """Bytes came, but no valid reply to the request."""


class LineDown(DeviceError):
    """The port or connection is not open."""


class OutcomeUnknown(DeviceError):
    """A change was sent, and it cannot be told whether the device took it."""


class DriverFault(DeviceError):
    """The driver raised something unexpected: a bug, confined to its device."""


UNREACHABLE = (NoReply, CorruptReply, LineDown)
NOTHING_CHANGED = (InvalidValue, NotSupported, Refused, Busy)
