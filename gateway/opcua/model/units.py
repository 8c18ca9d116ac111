"""Engineering units, by the UNECE codes that OPC UA prescribes."""

from asyncua import ua

UNECE = "http://www.opcfoundation.org/UA/units/un/cefact"
CODES = {
    "%": ("P1", "percent"),
    "°C": ("CEL", "degree Celsius"),
    "°F": ("FAH", "degree Fahrenheit"),
    "K": ("KEL", "kelvin"),
    "ms": ("C26", "millisecond"),
    "s": ("SEC", "second"),
    "min": ("MIN", "minute"),
    "h": ("HUR", "hour"),
    "d": ("DAY", "day"),
    "Hz": ("HTZ", "hertz"),
    "V": ("VLT", "volt"),
    "mV": ("2Z", "millivolt"),
    "A": ("AMP", "ampere"),
    "mA": ("4K", "milliampere"),
    "W": ("WTT", "watt"),
    "kW": ("KWT", "kilowatt"),
    "kWh": ("KWH", "kilowatt hour"),
    "Pa": ("PAL", "pascal"),
    "kPa": ("KPA", "kilopascal"),
    "MPa": ("MPA", "megapascal"),
    "bar": ("BAR", "bar"),
    "psi": ("PS", "pound-force per square inch"),
    "L": ("LTR", "litre"),
    "m³": ("MTQ", "cubic metre"),
    "L/min": ("L2", "litre per minute"),
    "m³/h": ("MQH", "cubic metre per hour"),
}


def engineering_units(symbol: str) -> ua.EUInformation:
    """A unit without a code has the id -1, as the standard says."""
    code, name = CODES.get(symbol, ("", symbol))
    number = int.from_bytes(code.encode()) if code else -1
    return ua.EUInformation(UNECE, number, ua.LocalizedText(symbol), ua.LocalizedText(name))
