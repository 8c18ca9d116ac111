"""The ways in which people fill in the cells of a mapping table."""

import math
import re
from collections.abc import Mapping
from difflib import get_close_matches

from gateway.config.mapping.row import AlarmLimits
from gateway.config.typed_values import SWITCH
from gateway.formats.lookalikes import as_latin
from gateway.formats.problems import did_you_mean
from gateway.formats.workbook import NumericCell

MAX_TEXT = 246
"""Bytes: the most that one Modbus request can write."""
DASHES = ("-", "–", "—", "−")
"""Each stands for an empty cell."""
DAY = 86400

_TYPE_NAMES = {
    "int16": "int short i16 s16 sint16 signed16",
    "uint16": "uint word ushort u16 unsigned16 unsignedshort слово",
    "int32": "dint long i32 s32 sint32 signed32",
    "uint32": "udint dword ulong u32 unsigned32 unsignedlong",
    "int64": "lint llong longlong i64 s64 sint64",
    "float32": "real float single f32 real32",
    "float64": "lreal double f64 real64",
    "bool": "boolean bit бит логический",
    "time": "unixtime timestamp datetime dt",
}
_ACCESS_NAMES = {
    "r": "ro read readonly чтение толькочтение ч чт lesen",
    "rw": "wr readwrite readandwrite чтениезапись чтениеизапись чз чтзап чтзп lesenschreiben",
}
_FLAG_NAMES = {
    "yes": " ".join(("y 1 x +", *(word for word, on in SWITCH.items() if on))),
    "no": " ".join(("n 0", *(word for word, on in SWITCH.items() if not on))),
}
_ORDER_NAMES = {"ABCD": "1234 bigendian", "CDAB": "3412", "BADC": "2143", "DCBA": "4321"}
_TIME_UNITS = {
    0.001: "ms msec мс мсек",
    1: "s sec sek second seconds с сек",
    60: "min minute minutes мин",
    3600: "h hour hours std ч час",
    DAY: "d day days сут",
}

_NUMBER = re.compile(r"[-+]?(?:[0-9]+[.,]?[0-9]*|[.,][0-9]+)(?:e[-+]?[0-9]+)?")
HEXADECIMAL = re.compile(r"(?:0x|16#)([0-9a-f]{1,8})|([0-9][0-9a-f]{0,7})h")
_GROUPED = re.compile(r"[-+]?[0-9]{1,3}(?:\s[0-9]{3})+(?:[.,][0-9]+)?")
_MONTH = (
    "(?:jan|feb|m[aä]r|mrz|apr|ma[yi]|ju[nl]|aug|sep|o[ck]t|nov|de[cz]"
    r"|янв|фев|мар|апр|ма[йя]|ию[нл]|авг|сен|окт|ноя|дек)[^\W\d]{0,6}"
)
_DATE = re.compile(
    rf"\d{{1,4}}([-./])\d\d?\1\d{{1,4}}(?: [\d:]+)?"
    rf"|\d\d?[-. /]{{1,2}}{_MONTH}[-. /\d]{{0,6}}|{_MONTH}[-. /]{{1,2}}\d{{1,4}}"
)
TIMES = re.compile(r"[x×*]\s*(.+)|(?!0x)(.+?)\s*[x×]")
_DIVIDED = re.compile(r"(?:1\s*/|[/÷])\s*([0-9]+)")
_TEXT_TYPE = re.compile(as_latin(r"(?:text|string|str|char|строка|текст)[(\[:]?([0-9]{0,6})[)\]]?"))
_NODE_NAME = r"[\w-]+(?: [\w-]+)*"
_PERIOD = re.compile(r"(\d+(?:\.\d+)?(?:e[-+]?\d{1,2})?)\s*(?:([^\W\d]+)\.?)?")
_CLOCK = re.compile(r"(\d{1,3}):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?")


class BadCell(Exception):
    def __init__(self, cause: str, fix: str) -> None:
        self.cause = cause
        self.fix = fix


def _squeezed(cell: str) -> str:
    word = as_latin(cell)
    return word if word.isalnum() else re.sub(r"[\s_/-]|(?<=[^\W\d])[.,&]", "", word)


def _spellings(names: Mapping[str, str]) -> dict[str, str]:
    return {_squeezed(word): name for name in names for word in (name, *names[name].split())}


_TYPES, _ACCESS, _FLAGS, _ORDERS = map(
    _spellings, (_TYPE_NAMES, _ACCESS_NAMES, _FLAG_NAMES, _ORDER_NAMES)
)
_TRIGGERS = _spellings({"change": "onchange изменение", "write": "onwrite button запись кнопка"})
SECONDS_IN = {as_latin(word): n for n, words in _TIME_UNITS.items() for word in words.split()}


def _choice(cell: str, spellings: Mapping[str, str]) -> str:
    if (word := _squeezed(cell)) not in spellings:
        raise BadCell("is not known", f"use {' or '.join(dict.fromkeys(spellings.values()))}")
    return spellings[word]


def point(cell: str) -> str:
    return name if (name := as_latin(cell)).isascii() else cell.lower()


def access(cell: str) -> str:
    return _choice(cell, _ACCESS)


def trigger(cell: str) -> str:
    return _choice(cell, _TRIGGERS)


def order(cell: str) -> str:
    return _choice(cell, _ORDERS)


def flag(cell: str) -> bool:
    if _NUMBER.fullmatch(cell.lower()) and number(cell) in (0, 1):
        return bool(number(cell))
    return _choice(cell, _FLAGS) == "yes"


def number(cell: str) -> float:
    text = cell.lower().replace("−", "-").removeprefix("'")
    if found := HEXADECIMAL.fullmatch(text):
        return int(found[1] or found[2], 16)
    if re.fullmatch(r"[-+]?[1-9][0-9]{0,2},[0-9]{3}", text):
        either = f"write {text.replace(',', '')} or {float(text.replace(',', '.')):g}"
        raise BadCell("could have a decimal comma or a thousands comma", either)
    if _GROUPED.fullmatch(text):
        text = "".join(text.split())
    if _NUMBER.fullmatch(text) and abs(value := float(text.replace(",", "."))) < 1e300:
        return value
    if text.startswith("#"):
        cause = "is not a number but a spreadsheet's error"
        raise BadCell(cause, "mend the formula, or widen the column and save it again")
    if _DATE.fullmatch(text):
        cause = "is not a number but a date, as a spreadsheet makes of one such as 1.5"
        raise BadCell(cause, "format the column as text, and type the number again")
    raise BadCell("is not a number", "write it like 12, -0.5 or 0,1")


def limit(cell: str) -> float:
    """A number, which may end with °C. Other units, such as kPa, might need converting."""
    return number(re.sub(r"(?<=[0-9])\s*°\s*[CcСс]$", "", cell))


def rounded(value: float) -> float:
    """To the digits that a spreadsheet keeps, so that what is worked out can be exported."""
    return float(f"{value:.15g}") + 0.0


def whole(cell: str, highest: float = math.inf) -> int:
    if len(cell) < 10 and cell.isascii() and cell.isdigit():
        value: float = int(cell)
    elif re.fullmatch(r"[0-9]+\.[0-9]{3}", cell):
        raise BadCell("could have a decimal point or a thousands point", "write only digits")
    else:
        value = number(cell)
    if value < 0 or value != int(value):
        raise BadCell("is not a whole number from 0 up", "write it like 12 or 0x0C")
    if value > highest:
        raise BadCell("is too high", f"use 0 to {highest}")
    return int(value)


def _type_word(cell: str) -> str:
    """`Signed 16-bit` and `32-bit float` are signed16 and float32."""
    word = _squeezed(cell)
    return re.sub(r"^(\D*)(16|32|64)bit(\D*)$", r"\1\3\2", word) if "bit" in word else word


def type_name(cell: str) -> str | None:
    word = _type_word(cell)
    return _TYPES.get(word) or ("text" if _TEXT_TYPE.fullmatch(word) else None)


def resembles_type(cell: str) -> bool:
    """As `flaot` does, or `text` without its length."""
    return bool(type_name(cell) or get_close_matches(_type_word(cell), [*_TYPES, "text"], 1, 0.75))


def register_type(cell: str, length: int = 0) -> tuple[str, int]:
    """The type and the length of a text, which is `length` unless the cell has one."""
    word = _type_word(cell)
    if word in _TYPES:
        return _TYPES[word], 0
    if re.fullmatch("l?bcd|qword|uint64|ulint|bytes?|u?int8|date|.*array", word):
        raise BadCell("is not a type that the gateway serves", f"use {', '.join(_TYPE_NAMES)}")
    if not (text := _TEXT_TYPE.fullmatch(word)):
        # `flaot` means FLOAT, which is float32, though float64 is spelt as much like it.
        meant = next((_TYPES[each] for each in get_close_matches(word, _TYPES, 1, 0.75)), word)
        raise BadCell("is not known", did_you_mean(meant, [*_TYPE_NAMES, "text20"]))
    if not 1 <= (length := int(text[1] or length)) <= MAX_TEXT:
        raise BadCell(f"needs a length of 1 to {MAX_TEXT} bytes", "write it like text20")
    return "text", length


def scale(cell: str) -> float:
    if (divided := _DIVIDED.fullmatch(cell)) and (divisor := number(divided[1])):
        return rounded(1 / divisor)
    times = TIMES.fullmatch(as_latin(cell))
    if not (value := number(times[1] or times[2] if times else cell)):
        raise BadCell("would make every value the same", "leave it empty for 1")
    return value


def deadband(cell: str) -> float:
    if (value := number(cell)) < 0:
        raise BadCell("is negative", "use 0 or more, in the point's unit")
    return value


def node(cell: str) -> str:
    if len(cell) > 200 or not re.fullmatch(rf"{_NODE_NAME}(?:\.{_NODE_NAME})*", cell):
        fix = "use up to 200 letters, digits, spaces, _ and -, with dots between folders"
        raise BadCell("is not a name for OPC UA", fix)
    return cell


def _with_points(cell: str) -> str:
    return re.sub(r",(?![0-9]{3})|(?<=^0),|,(?=[0-9]+e)", ".", as_latin(cell))


def is_bare(cell: str) -> bool:
    """Whether a period is a number without a unit."""
    return bool((found := _PERIOD.fullmatch(_with_points(cell))) and not found[2])


def is_day_fraction(cell: str) -> bool:
    """Excel stores 5 s as 5.79E-05 of a day, and saves that if the cell has lost its format."""
    text = _with_points(cell)
    digits = re.sub(r"e.*|\.", "", text).strip("0")
    return is_bare(cell) and float(text) < 0.01 and len(digits) >= 3


def period(cell: str, unit: float | None = None) -> float:
    """In seconds. `unit` is that of a bare number, where the heading has one."""
    text = _with_points(cell)
    if clock := _CLOCK.fullmatch(text):
        if not (clock[3] or isinstance(cell, NumericCell)):
            raise BadCell("could be hours and minutes, or minutes and seconds", "write it like 90s")
        return int(clock[1]) * 3600 + int(clock[2]) * 60 + float(clock[3] or 0)
    if not (found := _PERIOD.fullmatch(text)) or (found[2] or "s") not in SECONDS_IN:
        raise BadCell("is not a time", "write it like 500ms, 2s, 5min or 1h")
    if not unit and is_day_fraction(cell):
        return float(f"{float(text) * DAY:.3g}")
    return rounded(float(found[1]) * (SECONDS_IN[found[2]] if found[2] else unit or 1))


def alarm(cell: str) -> AlarmLimits:
    before, *parts = re.split(r"([<>])", cell)
    signs, texts = parts[::2], [text.strip().rstrip(",;").strip() for text in parts[1::2]]
    if before or len(set(signs)) < len(signs) or any(text[:1] in ("", "=") for text in texts):
        raise BadCell("is not a pair of limits", "write it like <5 >80, or just one of them")
    limits = dict(zip(signs, map(number, texts), strict=True))
    if limits.get("<", -math.inf) >= limits.get(">", math.inf):
        raise BadCell("would always be in alarm", "put the low limit after < and the high after >")
    return AlarmLimits(limits.get("<"), limits.get(">"))
