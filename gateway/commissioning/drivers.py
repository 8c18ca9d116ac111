"""Drivers from words on the command line."""

import contextlib
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from pydantic import ValidationError

from gateway.commissioning import ToolError, names
from southbound import Address, DeviceError, Driver, driver_names, load_driver

SPAN = re.compile(r"([0-9]{1,5})\s*-\s*([0-9]{1,5})")


def load(name: str) -> type[Driver]:
    with explained(name):
        return load_driver(names.find("driver", name, driver_names()))


def chosen(named: Sequence[str]) -> list[type[Driver]]:
    """By default, every driver that loads; `gateway points` tells why one does not."""
    kinds = list(map(load, named))
    for name in () if named else driver_names():
        with contextlib.suppress(ToolError):
            kinds.append(load(name))
    return list(dict.fromkeys(kinds))


def make(kind: type[Driver], address: Address, options: Mapping[str, Any]) -> Driver:
    for key in options:
        names.find(f"{kind.name} option", key, kind.options_model.model_fields)
    with explained(kind.name):
        return kind(address, options)


def example(kind: type[Driver], options: Mapping[str, Any]) -> Driver:
    return make(kind, kind.example_address, {**kind.example_options, **options})


def addresses(words: Iterable[str]) -> list[str]:
    """From words such as `5`, `1-10` and `1,3,7-9`."""
    found: list[str] = []
    for part in (part.strip() for word in words for part in word.split(",")):
        if span := SPAN.fullmatch(part):
            first, last = sorted(map(int, span.groups()))
            found += map(str, range(first, last + 1))
        else:
            found.append(part)
    return list(dict.fromkeys(found))


@contextlib.contextmanager
def explained(subject: str) -> Iterator[None]:
    """Turns a driver's complaint into the user's, without repeating what may be a secret."""
    try:
        yield
    except ValidationError as error:
        causes = (
            f"{'.'.join(map(str, problem['loc']))}: {problem['msg'].removeprefix('Value error, ')}"
            for problem in error.errors()
        )
        raise ToolError(f"{subject}: {'; '.join(causes)}") from None
    except (ValueError, DeviceError) as error:
        raise ToolError(str(error)) from None
