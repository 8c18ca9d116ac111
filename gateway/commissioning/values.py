"""Values as people type and read them."""

from datetime import datetime, tzinfo

from gateway.commissioning import ToolError
from gateway.config import typed_values
from southbound import InvalidValue, Point, Value


def parse(point: Point, text: str, zone: tzinfo) -> Value:
    try:
        return typed_values.parse(point, text, zone)
    except InvalidValue as error:
        raise ToolError(str(error)) from None


def localised(value: Value | None, zone: tzinfo) -> Value | None:
    return value.astimezone(zone) if isinstance(value, datetime) else value


def readable(point: Point, value: Value | None, zone: tzinfo) -> Value | None:
    """A label in place of its number, and a time in the site's timezone."""
    if point.labels and isinstance(value, int):
        return point.labels.get(value, value)
    return localised(value, zone)
