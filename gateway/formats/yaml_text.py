"""YAML with every scalar kept as typed, and the line of every key."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from ruamel.yaml import YAML, events
from ruamel.yaml.error import MarkedYAMLError
from ruamel.yaml.reader import ReaderError

from gateway.formats.problems import ConfigError, Problem, refusal
from gateway.formats.text import MEGABYTE, check_size, decode

MAX_SIZE = 2 * MEGABYTE
MAX_DEPTH = 32
MAX_VALUES = 100_000
"""Keys and values, with each alias counted as all that it stands for."""
MAX_CHARACTERS = 16_000_000
"""In keys and values, counted likewise."""

KeyPath = Sequence[str | int]

_EMPTY = ("", "~", "null", "Null", "NULL")
_COMMENT = re.compile(r"[ \t]+(#.*)")
_COLON = re.compile(r"\s*:")
_VARIABLE = re.compile(r"\$\$\{|\$\{(?:([A-Za-z_][A-Za-z0-9_]*)\})?")
# By what the faulty line holds; the parser's own words rarely tell a person what to do.
_SYNTAX_FIXES = {
    r"^\s*```": "delete this line, which came along from a web page or a chat",
    r"^ *\t": "indent with spaces, not tabs",
    r"[{\[].*[^\"']\$\{": 'inside { } or [ ], put quotes around "${NAME}"',
    r'"[^"]*\\': "put a path with backslashes in single quotes",
    r"\t": "use spaces, not tabs",
    r"": "check the indentation, colons, quotes and brackets here and just above",
}


class UnquotedValue(NamedTuple):
    """How a value without quotes stands in the file."""

    text: str
    comment: str
    """What follows it on its line, from the #."""
    cut_from: str | None = None
    """For a key without a colon inside { }: the key before it, whose value a comma has ended."""


class _Node(NamedTuple):
    value: Any
    """Text, None, or a dict or list of such values."""
    line: int
    children: Mapping[str | int, "_Node"] = {}
    size: int = 1
    depth: int = 0
    typed: "UnquotedValue | None" = None
    characters: int = 0


@dataclass
class Document:
    name: Path | str
    root: _Node = field(repr=False)
    problems: list[Problem]
    """Those that left the rest readable, such as a key given twice."""
    variables: Mapping[str, str] = field(repr=False)
    """The environment variables that were put in."""

    @property
    def value(self) -> Any:
        """Dicts, lists and text; None where a value is left empty."""
        return self.root.value

    def line(self, path: KeyPath) -> int:
        """Of the key, or of the nearest one above it that the file has."""
        return self._at(path).line

    def unquoted(self) -> Iterator[tuple[KeyPath, UnquotedValue]]:
        """Each value without quotes once, however many aliases stand for it."""
        seen: set[int] = set()
        pending: list[tuple[KeyPath, _Node]] = [((), self.root)]
        for path, node in pending:
            pending += (((*path, key), child) for key, child in node.children.items())
            if node.typed and path and id(node.typed) not in seen:
                seen.add(id(node.typed))
                yield path, node.typed

    def cut_from(self, path: KeyPath) -> str | None:
        return typed.cut_from if (typed := self._at(path).typed) else None

    def _at(self, path: KeyPath) -> _Node:
        node = self.root
        for key in path:
            node = node.children.get(key, node)
        return node

    def problem(self, path: KeyPath, cause: str, fix: str = "", warning: bool = False) -> Problem:
        return Problem(self.name, self.line(path), self._hide(cause), self._hide(fix), warning)

    def _hide(self, message: str) -> str:
        """What comes from the environment may be a secret."""
        for name, value in sorted(self.variables.items(), key=lambda item: -len(item[1])):
            for form in {value.strip(), repr(value.strip())[1:-1]} - {""}:
                # Unless it is quoted, a short value cannot be told from the message's own words.
                pattern = re.escape(form) if len(form) > 3 else f"(?<='){re.escape(form)}(?=')"
                message = re.sub(pattern, f"${{{name}}}", message, flags=re.IGNORECASE)
        return message


def read_yaml(data: bytes, name: Path | str) -> Document:
    """Raises ConfigError for any problem. `${NAME}` stays as it is."""
    document = parse_yaml(data, name)
    if document.problems:
        raise ConfigError(document.problems)
    return document


def parse_yaml(
    data: bytes, name: Path | str, environment: Mapping[str, str] | None = None
) -> Document:
    """Raises ConfigError only if it cannot go on; see `Document.problems` for the rest."""
    check_size(data, name, MAX_SIZE)
    text = decode(data, name)
    # Text pasted from a web page or a word processor is indented with no-break spaces.
    text = re.sub(r"(?m)^[ \xa0]+|:\xa0", lambda found: found[0].replace("\xa0", " "), text)
    text = re.sub(r"(?m)(?<![ \t])[ \t]++$", "", text)
    builder = _Builder(name, text, environment)
    return Document(name, builder.document(), builder.problems, builder.variables)


def shown_key(key: object) -> str:
    """Only the first word: with a space missing, `access_code:12345678` is all one key."""
    word = re.match(r"[\w.-]{0,64}", str(key))
    return word[0] + ("..." if word[0] != str(key) else "") if word else ""


def _events(text: str, name: Path | str) -> Iterator[Any]:
    """No message quotes the file, which may hold secrets."""
    try:
        yield from YAML(typ="base", pure=True).parse(text)
    except MarkedYAMLError as error:
        lines = text.split("\n")
        unclosed = "quoted scalar" in (error.context or "") or "simple key" in (error.context or "")
        mark = error.context_mark if unclosed else error.problem_mark
        index = min(mark.line, len(lines) - 1)
        fix = next(
            fix for sign, fix in _SYNTAX_FIXES.items() if re.search(sign, lines[index][:500])
        )
        cause = "this is not valid YAML: " + re.sub(r" '![^ ]+'", "", str(error.problem))
        if "flow" in (error.context or "") and error.context_mark.line != mark.line:
            cause += f" (a bracket is open since line {error.context_mark.line + 1})"
        raise refusal(name, index + 1, cause, fix) from None
    except ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        raise refusal(name, line, "a character that YAML does not allow", "delete it") from None
    except Exception:  # such as an assertion on `%YAML 1.9`, or an overflow on "\Uffffffff"
        raise refusal(name, None, "this is not valid YAML", "check its escapes") from None


class _Builder:
    """Works on the parser's events, so that a limit stops the parser too."""

    def __init__(self, name: Path | str, text: str, environment: Mapping[str, str] | None) -> None:
        self.problems: list[Problem] = []
        self.variables: dict[str, str] = {}
        self._name = name
        self._text = text
        self._stream = _events(text, name)
        self._environment = environment
        self._anchors: dict[str, _Node] = {}
        self._count = self._characters = 0

    def document(self) -> _Node:
        root = _Node(None, 1)
        for event in self._stream:
            if isinstance(event, events.NodeEvent):
                node = self._node(event, 0)
                if root.value is None:
                    root = node
                elif node.value is not None:
                    raise refusal(self._name, node.line, "a second document", "delete the `---`")
        return root

    def _node(self, event: Any, depth: int, *, is_key: bool = False) -> _Node:
        line, before, characters = event.start_mark.line + 1, self._count, self._characters
        if isinstance(event, events.AliasEvent):
            if event.anchor not in self._anchors:
                fix = "define it above with &, or put a value that starts with * in quotes"
                raise refusal(self._name, line, "an alias without an anchor", fix)
            node = self._anchors[event.anchor]
            self._spend(node.size, node.characters, depth + node.depth, line)
            return node
        self._spend(1, len(getattr(event, "value", "")), depth, line)
        if event.tag and not str(event.tag).startswith("tag:yaml.org,2002:"):
            self._report(line, "tags are not supported", "put a value that starts with ! in quotes")
        if isinstance(event, events.ScalarEvent):
            event.value = self._whole_characters(event.value, line)
            node = _Node(event.value if is_key else self._scalar(event, line), line)
            if not event.style and not is_key:
                comment = self._comment_at(event.end_mark.index)
                node = node._replace(typed=UnquotedValue(event.value, comment))
        else:
            is_map = isinstance(event, events.MappingStartEvent)
            children = self._entries(depth + 1) if is_map else self._items(depth + 1)
            values = {key: child.value for key, child in children.items()}
            height = 1 + max((child.depth for child in children.values()), default=0)
            value = values if is_map else list(values.values())
            node = _Node(value, line, children, self._count - before, height)
        if event.anchor:
            self._anchors[event.anchor] = node._replace(characters=self._characters - characters)
        return node

    def _until_end(self) -> Iterator[Any]:
        while not isinstance(event := next(self._stream), events.CollectionEndEvent):
            yield event

    def _items(self, depth: int) -> dict[str | int, _Node]:
        return dict(enumerate(self._node(event, depth) for event in self._until_end()))

    def _entries(self, depth: int) -> dict[str | int, _Node]:
        own: dict[str | int, _Node] = {}
        merged: dict[str | int, _Node] = {}
        for event in self._until_end():
            key = self._node(event, depth, is_key=True)
            node = self._node(next(self._stream), depth)
            if node.typed and not node.typed.text:
                node = node._replace(typed=self._without_value(event, own))
            if not isinstance(key.value, str):
                self._report(key.line, "a key must be a word", "put text with { or [ in quotes")
            elif key.value == "<<":
                for source in node.children.values() if isinstance(node.value, list) else [node]:
                    if not isinstance(source.value, dict):
                        self._report(key.line, "`<<` merges only keys", "write `<<: *anchor`")
                        break
                    for inherited, child in source.children.items():
                        merged.setdefault(inherited, child)
            elif key.value in own:
                cause = f"`{shown_key(key.value)}` is already on line {own[key.value].line}"
                self._report(key.line, cause, "delete or rename one of them")
            else:
                own[key.value] = node._replace(line=key.line)
        return merged | own

    def _without_value(self, key: Any, earlier: dict[str | int, _Node]) -> UnquotedValue:
        if colon := _COLON.match(self._text, key.end_mark.index):
            return UnquotedValue("", self._comment_at(colon.end()))
        return UnquotedValue("", "", cut_from=str(next(reversed(earlier), "")))

    def _comment_at(self, index: int) -> str:
        return found[1] if (found := _COMMENT.match(self._text, index)) else ""

    def _whole_characters(self, text: str, line: int) -> str:
        """Escapes can give surrogates, which no message, path or protocol can carry."""
        if text.isascii():
            return text
        try:
            return text.encode("utf-16", "surrogatepass").decode("utf-16")
        except UnicodeError:
            cause = "an escape from \\uD800 to \\uDFFF is only half of a character"
            fix = "write the character itself, or put text with backslashes in single quotes"
            raise refusal(self._name, line, cause, fix) from None

    def _scalar(self, event: Any, line: int) -> str | None:
        text: str = event.value
        if not event.style and text in _EMPTY:
            return None
        if self._environment is None or "${" not in text:
            return text
        environment = self._environment

        def substitute(found: re.Match[str]) -> str:
            if found[0] == "$${":
                return "${"
            if not (name := found[1]):
                self._report(line, "`${` starts no ${NAME}", "for the plain text, write `$${`")
            elif name not in environment:
                cause = f"the environment variable {name} is not set"
                self._report(line, cause, "set it where the gateway starts, or write the value")
            else:
                return self.variables.setdefault(name, environment[name])
            return found[0]

        return _VARIABLE.sub(substitute, text)

    def _spend(self, values: int, characters: int, depth: int, line: int) -> None:
        self._count += values
        self._characters += characters
        if (many := self._count > MAX_VALUES) or self._characters > MAX_CHARACTERS:
            limit = f"{MAX_VALUES:,} values" if many else f"{MAX_CHARACTERS:,} characters"
            cause = f"more than {limit}, counting what aliases stand for"
            raise refusal(self._name, line, cause, "use fewer aliases, or split the site")
        if depth > MAX_DEPTH:
            cause = f"nested more than {MAX_DEPTH} deep"
            raise refusal(self._name, line, cause, "check the brackets and the indentation")

    def _report(self, line: int, cause: str, fix: str) -> None:
        self.problems.append(Problem(self._name, line, cause, fix))
