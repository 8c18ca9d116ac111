"""The XML parts of an .xlsx archive, read as a stream so that only what is asked for is kept."""

import io
import posixpath
import zipfile
from collections.abc import Callable
from pathlib import Path
from xml.parsers import expat

from gateway.formats.problems import ConfigError, refusal
from gateway.formats.text import MEGABYTE

MAX_UNPACKED = 32 * MEGABYTE
MAX_PARTS = 1000
MAX_DEPTH = 64
START_AFRESH = "copy the table alone into a new workbook"

Attributes = dict[str, str]

_OTHER_KINDS = {
    "content.xml": "an OpenDocument file (.ods)",
    "xl/workbook.bin": "a binary workbook (.xlsb)",
}


class Parts:
    def __init__(self, data: bytes, name: str | Path) -> None:
        self._name = name
        self._archive = zipfile.ZipFile(io.BytesIO(data))
        self._parts = {part.filename: part for part in self._archive.infolist()}
        self._bytes_read = self._parts_read = 0
        for sign, kind in _OTHER_KINDS.items():
            if sign in self._parts:
                raise refusal(name, None, f"this is {kind}", "save it as .xlsx or CSV")
        if len(self._parts) > MAX_PARTS:
            raise self._too_large()

    def __contains__(self, path: str) -> bool:
        return path in self._parts

    def scan(
        self,
        path: str,
        on_start: Callable[[str, str, Attributes], None],
        on_end: Callable[[str, str, str], None] = lambda parent, tag, text: None,
    ) -> None:
        """Gives each element's parent and tag, without prefixes; then its attributes, or text."""
        tags, texts = [""], list[str]()

        def start(name: str, attributes: Attributes) -> None:
            tag = name.rpartition(":")[2]
            if len(tags) > MAX_DEPTH:
                raise expat.ExpatError
            on_start(tags[-1], tag, attributes)
            tags.append(tag)
            texts.clear()

        def end(_: str) -> None:
            tag = tags.pop()
            on_end(tags[-1], tag, "".join(texts))
            texts.clear()

        def refuse(*_: object) -> None:
            raise expat.ExpatError  # entities can multiply, and no workbook declares any

        parser = expat.ParserCreate()
        parser.buffer_text = True
        parser.StartElementHandler, parser.EndElementHandler = start, end
        parser.CharacterDataHandler = texts.append
        parser.EntityDeclHandler = parser.AttlistDeclHandler = refuse
        parser.Parse(self._read(path), True)

    def elements(self, path: str, *tags: str) -> dict[str, list[Attributes]]:
        """By tag, for the elements that list the parts. Empty if there is no such part."""
        found: dict[str, list[Attributes]] = {tag: [] for tag in tags}

        def start(_: str, tag: str, attributes: Attributes) -> None:
            if tag in found:
                found[tag].append({key.rpartition(":")[2]: v for key, v in attributes.items()})
                if len(found[tag]) > 2 * MAX_PARTS:  # hidden sheets and dead links are listed too
                    raise self._too_large()

        if path in self:
            self.scan(path, start)
        return found

    def links(self, path: str) -> dict[str, str]:
        """By id, the parts that this one refers to."""
        folder, file = posixpath.split(path)
        listed = self.elements(posixpath.join(folder, "_rels", f"{file}.rels"), "Relationship")
        return {
            link["Id"]: posixpath.normpath(posixpath.join(folder, link["Target"])).lstrip("/")
            for link in listed["Relationship"]
        }

    def _read(self, path: str) -> bytes:
        """A part that many sheets name counts each time."""
        part = self._parts[path]
        self._bytes_read += part.file_size
        self._parts_read += 1
        if self._bytes_read > MAX_UNPACKED or self._parts_read > MAX_PARTS:
            raise self._too_large()
        if part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise zipfile.BadZipFile  # zipfile cannot bound the other methods
        with self._archive.open(part) as file:
            return file.read(part.file_size)  # the size may be a lie, so read no further

    def _too_large(self) -> ConfigError:
        limits = f"{MAX_UNPACKED // MEGABYTE} MB or {MAX_PARTS:,} parts"
        cause = f"the workbook unpacks to more than {limits}"
        return refusal(self._name, None, cause, START_AFRESH)
