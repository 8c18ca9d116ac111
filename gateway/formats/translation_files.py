"""Translations in gettext files (`.po`), read as they are, so that nothing has to be compiled."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from gateway.formats.problems import refusal
from gateway.formats.text import decode

_BROKEN = "this is not a line of a gettext file", 'write it like msgid "text" or msgstr "text"'


class Translation(NamedTuple):
    context: str
    text: str
    forms: tuple[str, ...]
    """The translation, or one for each plural form."""


def languages(locale: Path) -> list[str]:
    return sorted({file.parent.name for file in locale.glob("*/*.po")})


def read_language(locale: Path, language: str) -> list[Translation]:
    """All of `locale/LANGUAGE/*.po`."""
    return [each for file in sorted((locale / language).glob("*.po")) for each in read(file)]


def read(file: Path) -> Iterator[Translation]:
    """Without what is fuzzy or not translated. Raises ConfigError."""
    import polib  # here, since most commands translate nothing

    # polib loses the last translation if a comment follows it, so comments are blanked.
    text = re.sub(r"(?m)^[ \t]*#(?!,).*", "", decode(file.read_bytes(), file))
    # Where a closing quote is missing, polib would silently cut off a letter.
    if unclosed := re.search(r'(?m)^[ \t]*[^#\s].*(?<=[^"\s])[ \t]*$', text):
        raise refusal(file, text.count("\n", 0, unclosed.start()) + 1, *_BROKEN)
    try:
        entries = polib.pofile(text, encoding="utf-8").translated_entries()
    except OSError as error:
        line = re.search(r"\(line (\d+)\)", str(error))
        raise refusal(file, int(line[1]) if line else None, *_BROKEN) from None
    for entry in entries:
        forms = tuple(entry.msgstr_plural.values()) or (entry.msgstr,)
        yield Translation(entry.msgctxt or "", entry.msgid, forms)
