"""The gateway's and the drivers' English texts in another language.

Texts are looked up as they were finally put together, so no driver has to mark any.
"""

import functools
import inspect
import logging
import re
from collections.abc import Iterable
from pathlib import Path

from gateway.formats import translation_files
from gateway.formats.problems import ConfigError
from southbound import Driver

log = logging.getLogger(__name__)

SOURCE = "en"
LOCALE = Path(__file__).with_name("locale")
LANGUAGES = (SOURCE, *translation_files.languages(LOCALE))
LONGEST_TEXT = 300
TEXTS_KEPT = 4096

PLACEHOLDER = re.compile(r"\{(\w+)\}")
# What a placeholder stands for, by its name without digits. Any other stands for anything.
FORMS = {"n": r"-?[0-9][0-9.e+-]*", "name": r"[a-z][\w.]*"}


class Texts:
    """One language's translations. Of two for the same text, the later wins."""

    def __init__(self, translations: Iterable[translation_files.Translation] = ()) -> None:
        self._known = {each.text: each.forms[0] for each in translations}
        patterns = filter(PLACEHOLDER.search, self._known)
        most_words_first = sorted(patterns, key=lambda text: -len(PLACEHOLDER.sub("", text)))
        self._patterns = [(_compiled(text), self._known[text]) for text in most_words_first]
        self.find = functools.lru_cache(TEXTS_KEPT)(self._find)
        """None if there is no translation."""

    def __call__(self, text: str) -> str:
        return self.find(text) or text

    def find_after(self, own: str | None, text: str) -> str | None:
        """For a text that may begin with a user's `own` words, which are never translated."""
        if not (own and text.startswith(own)):
            return self.find(text)
        rest = self.find(text.removeprefix(own).removeprefix(": "))
        return rest and f"{own}: {rest}"

    def _find(self, text: str) -> str | None:
        if text in self._known or len(text) > LONGEST_TEXT:
            return self._known.get(text)
        for pattern, translation in self._patterns:
            if (match := pattern.fullmatch(text)) and (filled := self._fill(translation, match)):
                return filled
        return None

    def _fill(self, translation: str, match: re.Match[str]) -> str | None:
        parts = match.groupdict()
        for name, part in parts.items():
            if _kind(name) == "text" and not self.find(part):
                return None
            if _kind(name) in ("text", "cause"):
                parts[name] = self(part)
        return PLACEHOLDER.sub(lambda found: parts.get(found[1], found[0]), translation)


ENGLISH = Texts()


def choose(wishes: Iterable[str | None]) -> str:
    """The first language that there is among tags such as `ru-RU`."""
    codes = (re.split("[-_]", wish or "")[0].lower() for wish in wishes)
    return next((code for code in codes if code in LANGUAGES), SOURCE)


def texts_for(language: str, driver: Driver | type[Driver] | None = None) -> Texts:
    kind = type(driver) if isinstance(driver, Driver) else driver or Driver
    return ENGLISH if language == SOURCE else _load(language, kind)


@functools.cache
def _load(language: str, driver: type[Driver]) -> Texts:
    """The gateway's own, then `locale` beside each class that the driver is made of."""
    translations = translation_files.read_language(LOCALE, language)
    texts = Texts(translations)
    for kind in reversed(driver.__mro__):
        if issubclass(kind, Driver) and kind is not Driver:
            try:
                folder = Path(inspect.getfile(kind)).with_name("locale")
                translations += translation_files.read_language(folder, language)
                texts = Texts(translations)
            except (ConfigError, OSError, TypeError, re.error) as error:
                log.warning("the texts of %s stay English: %s", kind.__name__, error)
    return texts


def _kind(placeholder: str) -> str:
    return placeholder.rstrip("0123456789")


def _compiled(text: str) -> re.Pattern[str]:
    pieces = PLACEHOLDER.split(text)
    pieces[::2] = map(re.escape, pieces[::2])
    pieces[1::2] = [f"(?P<{name}>{FORMS.get(_kind(name), '.+?')})" for name in pieces[1::2]]
    return re.compile("".join(pieces))
