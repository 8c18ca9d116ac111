"""Russian for everything that the drivers and the gateway declare."""

import ast
import re
import sys
from importlib import import_module
from pathlib import Path

import pytest

import gateway
import southbound
from gateway.config.point_kinds.status import STATUS_POINTS
from gateway.formats import translation_files
from gateway.translation import LOCALE, PLACEHOLDER, choose, texts_for
from southbound.registry import load_driver

FOLDERS = Path(southbound.__file__).parent
SHIPPED = sorted(file.parent.name for file in FOLDERS.glob("*/driver.py"))
PO_FILES = sorted([*LOCALE.rglob("*.po"), *FOLDERS.rglob("*.po")])
CODE = re.compile("`.*?`")
ENGLISH_WORD = re.compile(r"\b(?!psi\b|Bus\b)[A-Za-z][a-z]{2,}\b(?<!\.setpoint)")


def declared(driver):
    points = [*driver.points.values(), *STATUS_POINTS.values()]
    folders = {part for point in points for part in point.name.split(".")[:-1][:2]}
    yield from (re.sub(r"_|(?<=[a-z])(?=\d)", " ", part) for part in folders)
    yield driver.title
    for action in driver.actions:
        yield action.description
        points += [*action.arguments, *action.returns]
    for picture in driver.pictures:
        labels = (series.label for series in picture.series)
        yield from filter(None, (picture.title, picture.assumes, *labels))
        points += [picture.x, picture.y] if picture.kind == "plot" else []
    for point in points:
        yield from filter(None, (point.description, point.unit, *point.labels.values()))


def missing(texts, english):
    found = {text: texts.find(text) for text in english}
    return {
        text: ru for text, ru in found.items() if not ru or ENGLISH_WORD.search(CODE.sub("", ru))
    }


@pytest.mark.parametrize("name", SHIPPED)
def test_all_that_a_driver_declares_is_translated(name):
    driver = load_driver(name).example()
    assert missing(texts_for("ru", driver), declared(driver)) == {}


@pytest.mark.parametrize("name", SHIPPED)
def test_all_that_a_driver_assumes_is_translated(name):
    driver = load_driver(name).example()
    told = [text for a in driver.assumptions for text in (a.text, a.symptom, a.remedy, a.compare)]
    prose = [text for text in told if ENGLISH_WORD.search(CODE.sub("", text))]
    assert prose and missing(texts_for("ru", driver), prose) == {}


def test_the_title_of_each_of_the_gateways_own_alarms_is_translated():
    titles = [
        call.args[2].value
        for file in Path(gateway.__file__).parent.rglob("*.py")
        if "SystemAlarm(" in (source := file.read_text(encoding="utf-8"))
        for call in ast.walk(ast.parse(source))
        if isinstance(call, ast.Call) and getattr(call.func, "id", "") == "SystemAlarm"
        if isinstance(call.args[2], ast.Constant)
    ]
    assert "Nobody can log in" in titles
    assert [title for title in titles if not texts_for("ru").find(title)] == []


@pytest.mark.parametrize("file", PO_FILES, ids=lambda file: file.stem)
def test_a_translation_file_keeps_placeholders_and_says_how_it_was_made(file):
    assert "machine-made" in file.read_text(encoding="utf-8")
    for _, text, (russian,) in translation_files.read(file):
        assert sorted(PLACEHOLDER.findall(text)) == sorted(PLACEHOLDER.findall(russian))


@pytest.mark.parametrize(
    ("english", "russian"),
    [
        ("Circuit 2, pid: integral time", "Контур 2, ПИД-регулятор: время интегрирования"),
        ("Correction of sensor 7: above -1.5 °C", "Коэффициент коррекции датчика 7: выше -1.5 °C"),
        ("circuit1.curve: no reply", "circuit1.curve: нет ответа"),
        ("cannot open /dev/h: it is on fire", "не удаётся открыть /dev/h: it is on fire"),
        (
            "heat: no reply (reading name and 2 more). Nothing is saved",
            "heat: нет ответа (при чтении name и ещё 2). Ничего не сохранено",
        ),
        ("Circuit 2, something new", None),
    ],
)
def test_a_text_is_put_together_from_its_parts(english, russian):
    assert texts_for("ru", load_driver("rtm03").example()).find(english) == russian


def test_a_users_own_words_are_kept():
    texts = texts_for("ru")
    assert texts.find_after("Serial number", "Serial number") is None
    assert texts.find_after("Serial number", "Serial number: below 5") == "Serial number: ниже 5"


def test_the_first_language_that_there_is_is_chosen():
    wishes = (["de", "RU-ru", "en"], ["en-US", "ru"], [None, "rue"], [])
    assert [choose(tags) for tags in wishes] == ["ru", "en", "en", "en"]


@pytest.mark.parametrize("damage", ["", "nonsense\n"])
def test_a_driver_from_elsewhere_brings_its_translations(tmp_path, monkeypatch, caplog, damage):
    (tmp_path / "locale/ru").mkdir(parents=True)
    (tmp_path / "locale/ru/kiln.po").write_text(
        'msgid "Kiln "\n"{n}"\nmsgstr "Печь {n}"\n\n#, fuzzy\nmsgid "Door"\nmsgstr "Дыра"\n'
        + damage,
        encoding="utf-8",
    )
    (tmp_path / "kiln.py").write_text(
        "from tests.support import toy\nclass Kiln(toy.ToyDriver): pass"
    )
    monkeypatch.syspath_prepend(tmp_path)
    texts = texts_for("ru", import_module("kiln").Kiln.example())
    del sys.modules["kiln"]
    assert texts("Kiln 3") == ("Kiln 3" if damage else "Печь 3")
    assert (texts("Door"), texts("no reply")) == ("Door", "нет ответа")
    assert ("kiln.po:8" in caplog.text) == bool(damage)
