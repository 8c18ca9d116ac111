"""A mistake under another heading loads, is named, and switches off what it governs."""

import pytest

from gateway.commissioning.setup.sheet import MappingSheet
from gateway.config.load import load_site
from tests.gateway.config.reports import only_problem
from tests.support.command import one_device
from tests.support.rig import Rig


def rows(report):
    return next(report.site.devices).rows


@pytest.mark.parametrize(
    ("least", "most", "named"),
    [
        *(("5", cell, f"Max value {cell!r}") for cell in ("3O", "ЗО", "1,500", "#REF!", "до 30")),
        ("50", "10", "Min value '50', Max value '10'"),
        ("95", "", "Min value '95'"),  # above all that the device takes
    ],
)
def test_a_bad_limit_closes_every_row_of_its_point(check_mapping, least, most, named):
    table = "point;register;access;Min value;Max value\nlimit.low;0;rw\n"
    report = check_mapping(f"{table}limit.low;2;rw;{least};{most}\nlimit.high;4;rw")
    only_problem(report, 3, named, "limit.low cannot be written", warning=True)
    assert [(row.address, row.access, row.closed) for row in rows(report)[:3]] == [
        (0, "r", True),
        (2, "r", True),
        (4, "rw", False),
    ]


@pytest.mark.parametrize(
    ("heading", "cell"),
    [
        *(("Gain", cell) for cell in ("O,1", "0", "0.0001")),
        *(("Data type", cell) for cell in ("flaot", "int61", "BCD", "time")),
        *(("Byte order", cell) for cell in ("CDBA", "little endian")),
        ("Bias", "1O"),
        ("Бит", "16"),
    ],
)
def test_a_bad_encoding_takes_the_row_off_modbus(check_mapping, heading, cell):
    own_type = "# type" if heading == "Data type" else "type"
    table = f"point;register;access;{own_type};{heading}\nlimit.low;0;rw;int16;{cell}\nfan;5;rw"
    report = check_mapping(table)
    only_problem(report, 2, f"{heading} {cell!r}", "not on Modbus", warning=True)
    assert [row.address for row in rows(report)[:2]] == [None, 5]


def test_a_type_that_reaches_into_the_next_row_leaves_that_row_alone(check_mapping):
    report = check_mapping("point;register;Data type\nlimit.low;0;REAL\nfan;1;INT")
    only_problem(report, 2, "Data type 'REAL'", "not on Modbus", warning=True)
    assert [row.address for row in rows(report)[:2]] == [None, 1]


@pytest.mark.parametrize("heading", ["Max value", "Коэффициент", "Тип", "Порядок"])
def test_a_column_of_notes_is_ignored(check_mapping, heading):
    report = check_mapping(f"point;Адрес;Доступ;{heading}\nlimit.low;0;rw;see manual\nfan;5;;n/a")
    only_problem(report, 1, f"{heading!r} is ignored", "only notes", warning=True)
    assert (rows(report)[0].address, rows(report)[0].access) == (0, "rw")


def test_a_note_among_limits_is_a_mistake(check_mapping):
    report = check_mapping("point;access;Max value\nlimit.low;rw;as high\nlimit.high;rw;50")
    only_problem(report, 2, "limit.low cannot be written", warning=True)


def test_a_column_of_notes_does_not_hide_the_limits(check_mapping):
    report = check_mapping("point;Max value;Upper limit\nlimit.low;see manual;50")
    only_problem(report, 1, "'Max value' is ignored", warning=True)
    assert rows(report)[0].max == 50


def test_an_error_under_a_columns_own_name_is_still_one(check_mapping):
    only_problem(check_mapping("point;Адрес;min;max\nlimit.low;0;50;10"), 2, "no value")


def test_the_editor_keeps_the_mistakes_until_they_are_mended(check_mapping):
    table = "point;Адрес;Gain;access;Max value\nlimit.low;0;;rw;3O\nlimit.high;2;O,1;rw;50"
    sheet = MappingSheet(table.encode(), next(check_mapping(table).site.devices))
    low, high = (row.cells for row in sheet.rows)
    assert (low["max"], low["access"], high["scale"], high["register"]) == ("3O", "rw", "O,1", "2")
    assert [error.line for error in check_mapping(sheet.data).errors] == [2, 3]


@pytest.mark.parametrize(
    ("headings", "cells", "expected"),
    [
        ("max,Max value", ",30", {"max": 30, "closed": False}),
        ("Max value", "thirty", {"closed": True}),
        ("Max value", "nan", {"closed": True}),
        ("Коэффициент", "десятые", {"address": None}),
    ],
)
def test_a_limit_or_scale_that_is_plainly_meant_is_never_passed_over(
    tmp_path, headings, cells, expected
):
    rig = Rig(tmp_path)
    table = f"point,register,access,{headings}\nwater.setpoint,0,rw,{cells}\n"
    rig.save(one_device("navigator", mapping="m.csv"), m_csv=table)
    row = next(load_site(rig.path).devices).catalogue.row_of["water.setpoint"]
    assert {field: getattr(row, field) for field in expected} == expected
