"""Values and results as JSON, for both ends of the API."""

import base64
import json
import math
from collections.abc import Mapping
from datetime import datetime
from typing import Any

from gateway.core.callers import Result
from gateway.status import Outcome
from southbound import Row, Table

API = "/api/v1"


def encode(value: object) -> Any:
    """What JSON has no type for becomes an object whose one key names the type."""
    match value:
        case datetime():
            return {"time": value.isoformat()}
        case bytes():
            return {"bytes": base64.b64encode(value).decode()}
        case Table():
            return {"table": [[row.line, list(row.cells)] for row in value.rows]}
        case float() if not math.isfinite(value):
            return {"float": str(value)}
    return value


def decode(value: Any) -> Any:
    """Raises ValueError for what `encode` cannot have made."""
    match value:
        case None | int() | float() | str():
            return value
        case {"time": str(text)}:
            moment = datetime.fromisoformat(text)
            if not datetime.min.year < moment.year < datetime.max.year:  # no room to change zone
                raise ValueError(f"the year {moment.year} is out of range")
            return moment
        case {"bytes": str(text)}:
            return base64.b64decode(text, validate=True)
        case {"table": list(rows)}:
            return Table(tuple(map(_decode_row, rows)))
        case {"float": "nan" | "inf" | "-inf" as text}:
            return float(text)
    raise ValueError('give a number, a bool, a text, or an object with "time", "bytes" or "table"')


def _decode_row(row: Any) -> Row:
    match row:
        case [int(line), list(cells)] if all(isinstance(cell, str) for cell in cells):
            return Row(line, tuple(cells))
    raise ValueError('a row of a table is a line number and texts: [1, ["08:00", "50"]]')


def encode_all(values: Mapping[str, object]) -> dict[str, Any]:
    return {name: encode(value) for name, value in values.items()}


def decode_all(values: Mapping[str, Any]) -> dict[str, Any]:
    decoded = {}
    for name, value in values.items():
        try:
            decoded[name] = decode(value)
        except ValueError as error:
            raise ValueError(f"{name}: {error}") from None
    return decoded


def left_open(fields: dict[str, Any], key: str) -> str:
    """An object as JSON, up to the first item of the list under `key`. `]}` closes it."""
    return json.dumps(fields | {key: []}).removesuffix("]}")


def encode_result(result: Result) -> dict[str, Any]:
    return {"code": int(result.outcome), "outcome": result.outcome.label, "message": result.message}


def decode_result(fields: Mapping[str, Any]) -> Result:
    return Result(Outcome(fields["code"]), fields["message"])
