"""Columns under the headings that integrators give them."""

import pytest

from gateway.config.mapping.columns import COLUMNS, manual
from gateway.config.mapping.reader import read_mapping
from gateway.config.mapping.row import MappingRow
from tests.gateway.config.reports import only_problem, rows_of, workbook
from tests.support.command import gateway
from tests.support.rig import ROOT

ROW = MappingRow(
    point="limit.low", address=7, type="int16", scale=0.1, access="rw", min=5, max=60, poll=0.5
)
CELLS = "limit.low;7;int16;0,1;rw;5;60"


def test_each_heading_names_its_own_column_and_is_in_the_manual():
    for column in COLUMNS.values():
        for heading in column.headings:
            first = "x" if column.name == "point" else "point"
            header = read_mapping(f"{first};{heading.upper()}".encode(), "m").header
            assert header.columns[column.name].text == heading.upper()
    assert manual() in (ROOT / "docs/mapping.md").read_text(encoding="utf-8"), "docs/generate.py"


@pytest.mark.parametrize(
    "table",
    [
        f"Тег;№ регистра;Тип данных;Коэф.;Доступ;Мин., °C;МАКС (°С);Опрос, мс\n{CELLS};500",
        f"point;reg_addr;DataType;Gain;R/W;Lower-Limit;mаx;Poll [s]\n{CELLS};0,5",
        "Имя парам.;Адрес (hex);Тип;Коэф. пересчета;Чт/Зап;Нижн. предел;Макс. знач., °C;poll\n"
        f"{CELLS};0,5",
        "Datenpunkt;Adresse;Datentyp;Faktor;Zugriff;Untergrenze;Obergrenze;poll\n"
        "limit.low;7;16-bit signed;0,1;Lesen/Schreiben;5 °C;+60°C;0,5",
        f"Point / Точка;Reg;Type;Scale (коэффициент);Access;Min / Мин;Max/Макс;poll\n{CELLS};0,5",
        f"Name;Boiler, east, new\n\nName;Address;type;scale;access;min;max;poll\n{CELLS};0.5",
        f"#Шкаф;point;register;type;scale;access;min;max;poll\nА1;{CELLS};0.5",
        workbook(
            [
                ["Tag", "Modbus\naddress", "Type", "Factor", "Access", "Min", "Max", "Period"],
                ["limit.low", 40008, "INT", 0.1, "Чт./Зап.", 5, 60, "500 мс"],
            ],
            lambda book: book.create_sheet("Notes", 0).append(["a"]),
        ),
    ],
    ids=range(8),
)
def test_other_headings_give_the_same_row(check_mapping, table):
    assert rows_of(check_mapping(table))[0] == ROW


@pytest.mark.parametrize("cell", ["0010", "0x10", "10h"])
def test_a_heading_can_say_that_addresses_are_hexadecimal(check_mapping, cell):
    assert rows_of(check_mapping(f"point;Address (hex)\nfan;{cell}"))[0].address == 16


@pytest.mark.parametrize("heading", ["Min/Max", "Max (raw)", "Пор. №", "Ед. изм.", "Ко."])
def test_a_heading_that_may_mean_something_else_is_not_guessed(check_mapping, heading):
    only_problem(check_mapping(f"point;{heading}\nlimit.low;9"), 1, "is ignored", warning=True)


async def test_check_says_which_heading_it_took(check_mapping):
    site = check_mapping("point;Адрес;Max value\nlimit.low;1;50").site.path
    assert (
        "m.csv:1: read 'Адрес' as register, 'Max value' as max"
        in (await gateway("check", site)).out
    )
    (mapping,) = (await gateway("check", site, "--json")).json["mappings"]
    assert mapping["columns"] == {"point": "point", "register": "Адрес", "max": "Max value"}


@pytest.mark.parametrize(
    ("table", "line", "words", "fields"),
    [
        ("register;Address\nfan;1;2", 1, "'Address' is ignored", {"address": 1}),
        ("Адрес;Регистр\nfan;1;2", 1, "'Адрес' is ignored", {"address": 2}),
        ("register;Ref\nfan;1;40009", 2, "differ", {"address": 1}),
        ("Мин;Макс\nlimit.low;?;50", 2, "Мин '?'", {"min": None, "max": 50}),
        ("Мин;Макс\nlimit.low;50;10", 2, "no value", {"min": None, "max": None}),
        ("Адрес;Мин;Макс\noverheat;3;0;1", 2, "is for numbers", {"address": 3, "max": None}),
        ("Адрес;Доступ\ntemperature;3;rw", 2, "a measurement", {"address": 3, "access": "r"}),
        ("Scan rate\nfan;1000", 2, "seconds or milliseconds", {"poll": None}),
        ("register;Смещение\nfan;1;1\ntemperature;2;2", 1, "is ignored", {"offset": 0}),
        ("Адрес\nfan;1\nlamp;1", 3, "overlaps", {"address": 1}),
        ("Адрес\nfan;1\n;2", 3, "names no point", {"address": 1}),
        ("Имя узла\nfan;status", 2, "clashes", {"node": None}),
        (
            "Адрес;Множитель;Доступ\nlimit.low;3;01.янв;rw",
            2,
            "but a date",
            {"address": None, "access": "r"},
        ),
    ],
)
def test_a_column_that_was_once_ignored_never_stops_the_site(
    check_mapping, table, line, words, fields
):
    report = check_mapping(f"point;{table}")
    only_problem(report, line, words, warning=True)
    assert next(report.site.devices).rows[0].model_dump(include=set(fields)) == fields


def test_without_a_point_column_it_is_an_error(check_mapping):
    only_problem(check_mapping("Тег;Множитель\nlimit.low;01.янв"), 2, "Множитель", "but a date")


SHARED_UNIT = """
    modbus: {watchdogs: {plc: {heartbeat_register: 300, timeout: 5s, setpoints: {d: {limit.low: 9}}}}}
    lines:
      a:
        port: COM1
        devices:
          d: {driver: toy, address: 1, unit: 1, mapping: m.csv}
          e: {driver: toy, address: 2, unit: 1, mapping: m.csv, base: %d}
"""  # noqa: E501


@pytest.mark.parametrize(
    ("base", "least", "line", "words", "kept"),
    [
        (0, 5, 8, "e overlaps d at register 3", (None, 5)),
        (9, 10, 2, "min, 10, so the watchdog will not write it", (3, 10)),
    ],
)
def test_nor_does_a_clash_with_the_site_file(check, base, least, line, words, kept):
    report = check(SHARED_UNIT % base, m_csv=f"point;Адрес;Мин;Архив\nlimit.low;3;{least};да")
    only_problem(report, line, words, warning=True)
    row = next(report.site.devices).rows[0]
    assert (row.address, row.min, row.history) == (*kept, True)
