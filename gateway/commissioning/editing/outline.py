"""Where each key and value lies in a YAML text."""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from ruamel.yaml import YAML, events

_COLON = re.compile(r"[ \t]*:?")
# Stray tabs and no-break spaces, which gateway.formats accepts and the YAML parser does not.
_ODD_SPACE = re.compile(r"(?<![^\r\n])[ \xa0]+|(?<=:)\xa0|(?<![ \t])[ \t]++(?![^\r\n])")


class YamlNode(NamedTuple):
    start: int
    end: int
    """Just past its last character; for an empty value, past its key's colon."""
    anchor: str | None = None
    entries: "dict[str, YamlEntry] | None" = None
    """A map's keys as written here, without inherited ones. None for any other value."""
    flow: bool = False


class YamlEntry(NamedTuple):
    start: int
    colon: int
    """The index just past the colon."""
    value: YamlNode


def outline(text: str) -> YamlNode:
    """The text must be valid."""
    plain = _ODD_SPACE.sub(lambda found: " " * len(found[0]), text)
    stream = YAML(typ="base", pure=True).parse(plain)
    roots = (_node(plain, e, stream, 0) for e in stream if isinstance(e, events.NodeEvent))
    return next((root for root in roots if root.entries is not None), YamlNode(0, 0))


def _node(text: str, event: Any, stream: Iterator[Any], empty_at: int) -> YamlNode:
    start, end = event.start_mark.index, event.end_mark.index
    if isinstance(event, events.AliasEvent):
        return YamlNode(start, end)
    if isinstance(event, events.ScalarEvent):
        size = len(text[start:end].rstrip())  # a block of text runs on over blank lines
        return YamlNode(start, start + size, event.anchor) if size else YamlNode(empty_at, empty_at)
    entries: dict[str, YamlEntry] | None = (
        {} if isinstance(event, events.MappingStartEvent) else None
    )
    while not isinstance(inner := next(stream), events.CollectionEndEvent):
        first = _node(text, inner, stream, end)
        end = first.end
        if entries is not None:
            colon = _COLON.match(text, end)
            assert colon
            value = _node(text, next(stream), stream, colon.end())
            entries[getattr(inner, "value", "")] = YamlEntry(first.start, colon.end(), value)
            end = value.end
    flow = bool(event.flow_style)
    return YamlNode(start, inner.end_mark.index if flow else end, event.anchor, entries, flow)
