import contextlib
import csv
import io
import struct
import zipfile
from datetime import time, timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gateway.formats.problems import ConfigError
from gateway.formats.tables import read_table
from gateway.formats.xlsx_parts import MAX_UNPACKED
from southbound import InvalidValue
from southbound.pwm.schedule import read_schedule
from tests.gateway.config.reports import workbook

CLEAN = "time,channel1,channel2\n08:00,10.5,0\n20:30,100,7.25\n"
RUSSIAN = "Свет, зал №1\r\n\r\nВремя;Канал 1;Канал 2\r\n8:00;10,5;0\r\n20:30:00;100;7,25\r\n"


def cells(data):
    return [row.cells for row in read_table(data, "t").rows]


def as_percent(book):
    for row in book.active["B1:C2"]:
        for cell in row:
            cell.number_format = "0.00%"


SCHEDULES = {
    **{name: RUSSIAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1251")},
    "no header, decimal commas": b"Lights, hall, east\n08:00;10,5;0,0\n20:30;100,0;7,25",
    "tabs": CLEAN.replace(",", "\t").replace(".", ",").encode(),
    "sep line": ("sep=|\n" + CLEAN.replace(",", "|")).encode(),
    "old Mac line ends": CLEAN.replace("\n", "\r").encode(),
    "xlsx": workbook([[time(8), 10.5, 0], [], [timedelta(hours=20.5), 100, 7.25]]),
    "fractions of a day": b"time;1;2\n0,333333333;1,05E+01;0E+00\n8,54167E-01;100;7,25",
    "xlsx without formats": workbook([[8 / 24, 10.5, 0], [time(20, 30), 100, 7.25]]),
    "xlsx percents": workbook([[time(8), 0.105, 0], [time(20, 30), 1, 0.0725]], as_percent),
}


@pytest.mark.parametrize("form", SCHEDULES)
def test_every_form_of_a_schedule_gives_the_same_schedule(form):
    clean = read_schedule(read_table(CLEAN.encode(), "t"), 2)
    assert read_schedule(read_table(SCHEDULES[form], "t"), 2) == clean
    assert [entry.minute for entry in clean] == [480, 1230]


def test_a_time_that_may_be_typed_with_a_point_is_no_fraction_of_a_day():
    with pytest.raises(InvalidValue, match="could be 00:25 or a fraction of a day"):
        read_schedule(read_table(b"0.25,1\n8:00,2", "t"), 1)
    assert [e.minute for e in read_schedule(read_table(b"0.25,1\n0.5,2", "t"), 1)] == [360, 720]


def test_rows_keep_their_line_numbers():
    table = read_table(b'# a 5" pipe,"\n a , "two\nlines" ,\n,,\n\n#N/A,"say ""b"""\n', "t")
    assert table.rows == ((2, ("a", "two\nlines")), (6, ("#N/A", 'say "b"')))


def test_excel_numbers_read_as_excel_shows_them():
    row = [0.1 + 0.2, 40001.0, True, time(1, 2, 3), timedelta(days=1), " 007 "]
    assert cells(workbook([row])) == [("0.3", "40001", "true", "01:02:03", "24:00", "007")]


@pytest.mark.parametrize("text", ["Température départ", "Größe „Süd“ – 5 m³/h", "Presión, °C"])
def test_windows_1252(text):
    assert cells(f"a;{text}".encode("cp1252")) == [("a", text)]


def test_hidden_and_empty_sheets_are_left_out():
    def add_sheets(book):
        book.create_sheet("empty")
        book.create_sheet("old").append(["b"])
        book["old"].sheet_state = "hidden"

    assert cells(workbook([["a"]], add_sheets)) == [("a",)]


def zipped(content, name="xl/workbook.xml"):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(name, content)
    return packed.getvalue()


def zip_that_understates_its_size():
    size = MAX_UNPACKED + 1
    return zipped(bytes(size)).replace(struct.pack("<I", size), struct.pack("<I", 100))


REFUSED = {
    "DOS Western": (lambda: "a\nWärme für".encode("cp850"), "t:2: the text is not"),
    "Windows-1250": (lambda: "Ciepła woda".encode("cp1250"), "the text is not"),
    "UTF-8 and Windows-1252": (lambda: "für".encode() + "für".encode("cp1252"), "the text is not"),
    "ods": (lambda: zipped(b"x", "content.xml"), "OpenDocument file .*save it as .xlsx"),
    "DOS Cyrillic": (lambda: "Температура подачи".encode("cp866"), "save it as UTF-8"),
    "two encodings": (lambda: "да нет\n".encode() + "да".encode("cp1251"), "t:2: the text is not"),
    "cut UTF-16": (lambda: "a,b".encode("utf-16")[:-1], "the text is not"),
    "binary": (lambda: b"some text, then\n\x01\x02", "t:2: this is not plain text"),
    "open quote": (lambda: b'a,b\n1,"x\n2,y\n', "t:2: a cell opens with a quote"),
    "xls": (lambda: b"\xd0\xcf\x11\xe0" + bytes(500), "save it as .xlsx"),
    "other zip": (lambda: zipped(b"x"), "not a readable .xlsx"),
    "formula": (lambda: workbook([["a"], [1, "=A2+1"]]), "t:2: the formula in B2"),
    "two sheets": (
        lambda: workbook([["a"]], lambda book: book.create_sheet("new").append(["b"])),
        "any of the sheets 'Sheet', 'new'",
    ),
    "size": (lambda: b"a" * (8 * 2**20 + 1), "larger than 8 MB"),
    "rows": (lambda: b"a\n" * 100_001, "more than 100,000 rows"),
    "columns": (lambda: b"a," * 256, "more than 256 columns"),
    "quoted columns": (lambda: b'"a",' * 256, "more than 256 columns"),
    "far cell": (lambda: workbook([], lambda book: book.active.cell(1, 257, 1)), "256 columns"),
    "zip bomb": (lambda: zipped(bytes(MAX_UNPACKED + 1)), "unpacks to more than 32 MB"),
    "lying zip bomb": (zip_that_understates_its_size, "BadZipFile"),
}


@pytest.mark.parametrize("case", REFUSED)
def test_what_cannot_be_read_is_refused_with_its_cause(case):
    make, cause = REFUSED[case]
    with pytest.raises(ConfigError, match=cause):
        read_table(make(), "t")


CELL = st.text('aя1,;"\t\n ', max_size=6).map(lambda text: f"x{text}x")


@given(st.lists(st.lists(CELL, min_size=1, max_size=4), max_size=5), st.sampled_from(",;\t"))
def test_what_the_csv_module_writes_reads_back(rows, delimiter):
    csv.writer(text := io.StringIO(), delimiter=delimiter).writerows(rows)
    assert cells(f"sep={delimiter}\n{text.getvalue()}".encode()) == list(map(tuple, rows))


@given(st.sampled_from([b"", b"PK\x03\x04", b"\xff\xfe", b'a,"']), st.binary())
def test_any_bytes_give_trimmed_rows_or_a_refusal(start, rest):
    with contextlib.suppress(ConfigError):
        for row in cells(start + rest):
            assert row[-1] and all(cell == cell.strip() for cell in row)
