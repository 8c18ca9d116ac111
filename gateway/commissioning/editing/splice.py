"""Sets or removes one key of a YAML text by cutting and pasting, so that no other byte moves."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from gateway.commissioning.editing.outline import YamlEntry, YamlNode, outline
from gateway.commissioning.site_text import flow

USUAL_INDENT = 2
_BREAK = re.compile(r"\r*\n|\r")
_REST_OF_LINE = re.compile(r"[^\r\n]*")
_NOTHING_MORE = re.compile(r"[ \t]*(,?)[ \t]*(#[^\r\n]*)?(?![^\r\n])")
_COMMENT_LINE = re.compile(r"[\r\n]+([ \xa0]*)#[^\r\n]*")


@dataclass(frozen=True)
class Styled:
    """A map to be written in a given style, as far as its place allows."""

    keys: Mapping[str, Any]
    block: bool
    comment: str = ""


def plain(value: Any) -> Any:
    keys = value.keys if isinstance(value, Styled) else value
    return {k: plain(v) for k, v in keys.items()} if isinstance(keys, Mapping) else value


def with_key(text: str, path: Sequence[str], value: object, document: Any) -> str:
    """`document` is the text's value, from which a map that is only inherited is written out."""
    parent = outline(text)
    step = _indent_step(text, parent)
    for depth, key in enumerate(path):
        assert parent.entries is not None
        entry, below = parent.entries.get(key), path[depth + 1 :]
        document = (document or {}).get(key)
        if entry and below and entry.value.entries:
            parent = entry.value
            continue
        if below:
            value = _nested(document, below, value)
        if entry is None:
            return _append(text, parent, key, value, step)
        alias = text[entry.value.start : entry.value.end]
        if below and alias.startswith("*"):
            assert isinstance(value, Styled)
            own = flow({below[0]: plain(value.keys[below[0]])})
            return _paste(text, entry.value.start, entry.value.end, f"{{<<: {alias}, {own[1:]}")
        return _replace(text, parent, entry, value, step)
    raise ValueError("an empty path")


def without_key(text: str, path: Sequence[str]) -> str:
    """Unchanged if the key is not written out at this place."""
    parent = _node_at(text, path[:-1])
    if not (entry := (parent.entries or {}).get(path[-1])):
        return text
    node = entry.value
    rest = _NOTHING_MORE.match(text, node.end)
    if rest and _begins_line(text, entry.start):
        end = _past_own_comments(text, rest.end(), _column(text, entry.start))
        line_break = _BREAK.match(text, end)
        start = entry.start - _column(text, entry.start)
        return _paste(text, start, line_break.end() if line_break else end, "")
    if comma := re.compile(r"\s*,[ \t]*").match(text, node.end):
        return _paste(text, entry.start, comma.end(), "")
    comma = re.compile(r",[ \t]*\Z").search(text, parent.start, entry.start)
    return _paste(text, comma.start() if comma else entry.start, node.end, "")


def with_name(text: str, path: Sequence[str], name: str) -> str:
    """Unchanged if the key is not written out at this place."""
    entry = (_node_at(text, path[:-1]).entries or {}).get(path[-1])
    return _paste(text, entry.start, entry.colon, f"{flow(name)}:") if entry else text


def ends_in_block(text: str, path: Sequence[str]) -> bool:
    """Whether the last value in this map is a map with a line for each key."""
    last = [entry.value for entry in (_node_at(text, path).entries or {}).values()][-1:]
    return any(value.entries and not value.flow for value in last)


def _node_at(text: str, path: Sequence[str]) -> YamlNode:
    """An empty node if the path is not written out in the text."""
    node = outline(text)
    for key in path:
        node = node.entries[key].value if node.entries and key in node.entries else YamlNode(0, 0)
    return node


def _nested(there: Any, path: Sequence[str], value: object) -> object:
    if not path:
        return value
    keys = dict(there) if isinstance(there, Mapping) else {}
    return Styled(keys | {path[0]: _nested(keys.get(path[0]), path[1:], value)}, block=True)


def _append(text: str, parent: YamlNode, key: str, value: object, step: int) -> str:
    assert parent.entries
    first, last = next(iter(parent.entries.values())), [*parent.entries.values()][-1]
    end = last.value.end
    if not parent.flow:
        column = _column(text, first.start)
        end = _past_own_comments(text, _line_end(text, end), column)
        return _paste(text, end, end, _indented(text, _lines(key, value, step), column))
    new = f"{flow(key)}: {flow(plain(value))}"
    space = " " if end == last.colon else ""  # or the comma would become part of the key
    rest = _NOTHING_MORE.match(text, end)
    if not (rest and _begins_line(text, last.start)):
        return _paste(text, end, end, f"{space}, {new}")
    line = _indented(text, [new + rest[1]], _column(text, last.start))
    return _paste(text, end, rest.end(), ("" if rest[1] else f"{space},") + rest[0] + line)


def _replace(text: str, parent: YamlNode, entry: YamlEntry, value: object, step: int) -> str:
    old = entry.value
    anchor = f" &{old.anchor}" if old.anchor else ""
    if isinstance(value, Styled) and value.block and value.keys and not parent.flow:
        _, *lines = _lines("key", value, step)
        end = _line_end(text, old.end)
        below = _indented(text, lines, _column(text, entry.start))
        return _paste(text, entry.colon, end, anchor + text[old.end : end] + below)
    beside = old.start > entry.colon and not text[entry.colon : old.start].strip(" \t\xa0")
    space = text[entry.colon : old.start] if beside else " "
    return _paste(text, entry.colon, old.end, space + f"{anchor} {flow(plain(value))}".lstrip())


def _lines(key: str, value: object, step: int) -> Iterator[str]:
    comment = f"  # {value.comment}" if isinstance(value, Styled) and value.comment else ""
    if isinstance(value, Styled) and value.block and value.keys:
        yield f"{flow(key)}:{comment}"
        for inner, item in value.keys.items():
            yield from (" " * step + line for line in _lines(inner, item, step))
    else:
        yield f"{flow(key)}: {flow(plain(value))}{comment}"


def _indented(text: str, lines: Sequence[str] | Iterator[str], column: int) -> str:
    """Each after a line break of the text's own kind."""
    found = _BREAK.search(text)
    line_break = found[0] if found else "\n"
    return "".join(f"{line_break}{' ' * column}{line}" for line in lines)


def _indent_step(text: str, root: YamlNode) -> int:
    for entry in reversed((root.entries or {}).values()):
        if entry.value.entries and not entry.value.flow:
            inner = next(iter(entry.value.entries.values()))
            return _column(text, inner.start) - _column(text, entry.start)
    return USUAL_INDENT


def _past_own_comments(text: str, line_end: int, column: int) -> int:
    """Comments that are indented further than a key belong to its value."""
    while (comment := _COMMENT_LINE.match(text, line_end)) and len(comment[1]) > column:
        line_end = comment.end()
    return line_end


def _column(text: str, index: int) -> int:
    return index - 1 - max(text.rfind("\n", 0, index), text.rfind("\r", 0, index))


def _begins_line(text: str, index: int) -> bool:
    return not text[index - _column(text, index) : index].strip()


def _line_end(text: str, index: int) -> int:
    rest = _REST_OF_LINE.match(text, index)
    assert rest
    return rest.end()


def _paste(text: str, start: int, end: int, new: str) -> str:
    return text[:start] + new + text[end:]
