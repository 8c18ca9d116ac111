"""The console's catalogues hold exactly the texts that its scripts ask for."""

import json
import re
from collections import defaultdict

import pytest

from gateway.formats import translation_files
from gateway.status import Outcome
from gateway.web.pages import FOLDER, LOCALE

STRING = r'\s*("(?:[^"\\]|\\.)*")\s*'
CALL = re.compile(rf"(?<![\w.])(?<!function )(t|tn|tIn)\((?:{STRING}(?:,{STRING})?(?=[,)]))?")
SCRIPTS = {file: file.read_text(encoding="utf-8") for file in FOLDER.rglob("*.js")}


def asked_for():
    """By context and text, the English forms."""
    texts = {}
    for file, script in SCRIPTS.items():
        for call in CALL.finditer(script):
            function, *literals = call.groups()
            literals = [json.loads(literal) for literal in literals if literal]
            place = f"{file.name}: {script[call.start() :][:60]}"
            assert len(literals) == (1 if function == "t" else 2), f"not a literal text: {place}"
            context = literals.pop(0) if function == "tIn" else ""
            texts[context, literals[0]] = literals
    return texts


def placeholders(text):
    return set(re.findall(r"\{\w+\}", text))


@pytest.fixture
def russian():
    found = defaultdict(set)
    for entry in translation_files.read_language(LOCALE, "ru"):
        found[entry.context, entry.text].add(entry.forms)
    return found


def test_no_text_is_missing(russian):
    assert sorted(asked_for().keys() - russian.keys()) == []


def test_no_translation_is_unused(russian):
    assert sorted(russian.keys() - asked_for().keys()) == []


def test_no_text_is_translated_in_two_ways(russian):
    assert {key: ways for key, ways in russian.items() if len(ways) > 1} == {}


def test_translations_keep_their_placeholders_and_have_each_plural_form(russian):
    for key, english in asked_for().items():
        for forms in russian.get(key, ()):
            assert len(forms) == (1 if len(english) == 1 else 3), key
            assert all(placeholders(form) == placeholders(english[-1]) for form in forms), key


def test_each_outcome_has_a_word():
    words = re.findall(r'^ +"?([a-z ]+)"?: t', SCRIPTS[FOLDER / "js/words.js"], re.MULTILINE)
    assert {outcome.label for outcome in Outcome} <= set(words)


def test_no_style_sheet_holds_a_text():
    for file in FOLDER.rglob("*.css"):
        assert not re.findall(r'content: *"[^"]*[A-Za-z]{2}', file.read_text("utf-8")), file
