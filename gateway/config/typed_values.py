"""Values as people type them: on the command line, in the console, in backups and watchdogs."""

import math
import re
from datetime import datetime, tzinfo

from gateway.formats.problems import quoted
from southbound import InvalidValue, Point, Value
from southbound.local_time import both_instants, from_device, repeated_hour

SWITCH = {
    **dict.fromkeys(("on", "true", "yes", "да", "вкл", "истина", "ja", "wahr"), True),
    **dict.fromkeys(("off", "false", "no", "нет", "выкл", "откл", "ложь", "nein", "falsch"), False),
}
NOW = ("now", "сейчас")
SECONDS_IN = {"s": 1, "min": 60, "h": 3600}

_HEXADECIMAL = re.compile(r"0x[0-9a-f]{1,16}")
_THOUSANDS_OR_DECIMAL = re.compile(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}")
_GROUPED = re.compile(r"[+-]?[0-9]{1,3}(?:\s[0-9]{3})+(?:[.,][0-9]+)?")
_CLOCK = re.compile(r"([01]?[0-9]|2[0-3]):([0-5][0-9])(?::([0-5][0-9]))?")
_DOTTED_DATE = re.compile(r"([0-9]{1,2})\.([0-9]{1,2})\.([0-9]{4})(?![0-9]),?")
# When summer time ends an hour comes twice, and a range that begins or ends in it takes in both.
PASS_OF_RANGE_END = {"since": 0, "from": 0, "until": 1, "to": 1}


def parse(point: Point, text: str, zone: tzinfo | None = None) -> Value:
    """The value that the text means; its range is for the write path. Raises InvalidValue."""
    if point.type is str:
        return text
    try:
        if point.type is datetime:
            return (
                datetime.now(zone) if is_now(point, text) else _time(text.strip(), zone, point.name)
            )
        word = text.strip().lower()
        return _switch(word) if point.type is bool else _number(point, word)
    except ValueError as error:
        raise InvalidValue(f"{point.name}: {quoted(text)} {error}") from None


def is_now(point: Point, text: str) -> bool:
    return point.type is datetime and text.strip().lower() in NOW


def instant_of(moment: datetime, zone: tzinfo | None, name: str) -> datetime:
    """A time that was typed for this point or argument, with or without an offset."""
    if moment.tzinfo:
        return moment
    if name in PASS_OF_RANGE_END and repeated_hour(moment, zone):
        return both_instants(moment, zone)[PASS_OF_RANGE_END[name]]
    return from_device({"": moment}, zone)[""]


def _switch(word: str) -> bool:
    state = SWITCH.get(word, _decimal(word))
    if state not in (0, 1):
        raise ValueError("is neither on nor off, nor 0 or 1")
    return bool(state)


def _number(point: Point, word: str) -> int | float:
    if (labelled := _labelled(point, word)) is not None:
        return labelled
    if _HEXADECIMAL.fullmatch(word):
        return int(word, 16)
    if point.time_of_day and ":" in word:
        return _time_of_day(word, point.unit)
    word = word.removesuffix(point.unit.lower()).strip().replace("−", "-")
    if _THOUSANDS_OR_DECIMAL.fullmatch(word):
        raise ValueError(f"could be {word.replace(',', '')} or {word.replace(',', '.')}: say which")
    if _GROUPED.fullmatch(word):
        word = "".join(word.split())
    if (number := _decimal(word.replace(",", "."))) is None:
        raise ValueError(f"is none of: {point.range_text}" if point.labels else "is not a number")
    return int(word) if word.lstrip("+-").isdecimal() else number


def _decimal(word: str) -> float | None:
    try:
        return number if math.isfinite(number := float(word)) else None
    except ValueError:
        return None


def _labelled(point: Point, word: str) -> int | None:
    """By the label itself, by its words alone, or by another word for on or off."""
    for spelling in (str.lower, _words, lambda text: SWITCH.get(text.lower(), text)):
        for number, label in point.labels.items():
            if spelling(label) == spelling(word):
                return number
    return None


def _words(label: str) -> list[str]:
    return re.findall(r"^[-−](?=[0-9])|[^\W_]+", label.lower())


def _time_of_day(word: str, unit: str) -> int | float:
    if not (found := _CLOCK.fullmatch(word)):
        raise ValueError("is not a time of day from 0:00 to 23:59")
    hour, minute, second = (int(part or 0) for part in found.groups())
    count = (hour * 3600 + minute * 60 + second) / SECONDS_IN.get(unit, 60)
    return int(count) if count.is_integer() else count


def _time(text: str, zone: tzinfo | None, name: str) -> datetime:
    if re.match(r"[0-9]{1,2}/[0-9]{1,2}/", text):
        raise ValueError("could have the day or the month first: write 31.12.2026 or 2026-12-31")
    if date := _DOTTED_DATE.match(text):
        text = f"{date[3]}-{date[2]:0>2}-{date[1]:0>2}{text[date.end() :]}"
    text = re.sub(r"(?<=[ T])(?=[0-9]:)", "0", " ".join(text.split()))
    try:
        moment = datetime.fromisoformat(text)
        return instant_of(moment, zone, name).astimezone(zone)
    except (ValueError, OverflowError):
        raise ValueError("is not `now` or a time such as 2026-12-31T23:30 or 31.12.2026") from None
