"""Words as they look, whichever keyboard layout they were typed on."""

import re
import unicodedata

_CYRILLIC, _LATIN = "аеёорсухіјѕвкмнт", "aeeopcyxijsbkmht"
# A file whose only Cyrillic is these stray letters is decoded as Windows-1252, where а becomes à.
_SLIPS = "аеорсух"
_TWINS = str.maketrans(
    _CYRILLIC + _SLIPS.encode("cp1251").decode("cp1252"),
    _LATIN + _SLIPS.translate(str.maketrans(_CYRILLIC, _LATIN)),
)


def as_latin(text: str) -> str:
    """In lower case, with the Latin letter for each that looks like one."""
    if text.isascii():
        return text.lower()
    return unicodedata.normalize("NFKC", text).lower().translate(_TWINS)


def skeleton(text: str) -> str:
    """The same for all ways to type a word: in any case, spacing and punctuation."""
    return re.sub(r"[\W_]", "", as_latin(text))
