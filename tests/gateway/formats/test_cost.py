"""What a file costs follows what it holds, and so do the limits."""

import io
import tracemalloc
import zipfile

import pytest

from gateway.config.mapping.reader import read_mapping
from gateway.formats import workbook
from gateway.formats.problems import ConfigError
from gateway.formats.tables import read_rows, read_table
from gateway.formats.yaml_text import read_yaml

MAIN = 'xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main"'
PACKAGE = "http://schemas.openxmlformats.org/package/2006"
LINKS = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
TYPE = "application/vnd.openxmlformats-officedocument.spreadsheetml"
ONE = "<row><c><v>1</v></c></row>"
SHARED = '<row><c t="s"><v>0</v></c></row>'


def xlsx(rows, shared="", after="", styles="<cellXfs><xf/></cellXfs>", sheets=1, prolog=""):
    listed = "".join(f'<sheet name="s{n}" sheetId="{n + 1}" r:id="a"/>' for n in range(sheets))
    parts = {
        "[Content_Types].xml": f"""<Types xmlns="{PACKAGE}/content-types">
            <Override PartName="/xl/workbook.xml" ContentType="{TYPE}.sheet.main+xml"/>
            <Override PartName="/xl/t.xml" ContentType="{TYPE}.sharedStrings+xml"/></Types>""",
        "xl/workbook.xml": f"""<workbook {MAIN} xmlns:r="{LINKS}">
            <sheets>{listed}</sheets></workbook>""",
        "xl/_rels/workbook.xml.rels": f"""<Relationships xmlns="{PACKAGE}/relationships">
            <Relationship Id="a" Type="{LINKS}/worksheet" Target="s.xml"/></Relationships>""",
        "xl/t.xml": f"<sst {MAIN}>{shared}</sst>",
        "xl/styles.xml": f"<styleSheet {MAIN}>{styles}</styleSheet>",
        "xl/s.xml": f"{prolog}<worksheet {MAIN}><sheetData>{rows}</sheetData>{after}</worksheet>",
    }
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for path, content in parts.items():
            archive.writestr(path, content)
    return packed.getvalue()


def inline(text, place):
    return f'<c r="{place}" t="inlineStr"><is><t>{text}</t></is></c>'


NEARLY_EMPTY = {
    "empty last row": lambda: xlsx(ONE + '<row r="1048576" ht="12.8" customHeight="1"/>'),
    "far row": lambda: xlsx('<row r="1000000"><c><v>1</v></c></row>'),
    "styled far cells": lambda: xlsx(ONE + '<row><c r="XFD2" s="0"/></row>' * 5000),
    "merged cells": lambda: xlsx(
        ONE, after="<mergeCells>" + '<mergeCell ref="A2:XFD1048576"/>' * 10_000 + "</mergeCells>"
    ),
    "styles": lambda: xlsx(ONE, styles=f"<fonts>{'<font/>' * 20_000}</fonts>"),
    "empty lines": lambda: b"1" + b"\n" * 150_000 + b",,\n" * 50_000,
}


@pytest.mark.parametrize("case", NEARLY_EMPTY)
def test_what_is_empty_neither_counts_nor_is_kept(case):
    data = NEARLY_EMPTY[case]()
    read_table(xlsx(ONE), "t")  # the imports
    tracemalloc.start()
    try:
        rows, (_, peak) = read_table(data, "t").rows, tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert [row.cells for row in rows] == [("1",)]
    assert peak < 3_000_000


def test_one_far_cell_widens_no_other_row():
    rows = read_rows(xlsx('<row><c r="IV1"><v>1</v></c></row>' + ONE * 5000), "t")
    assert sum(len(row.cells) for row in rows) == 256 + 5000


def test_a_note_beside_a_mapping_is_still_only_a_warning():
    header = f"<row>{inline('point', 'A1')}</row>"
    rows = f"{header}<row>{inline('fan', 'A2')}{inline('note', 'C2')}</row>{header}"
    (problem,) = read_mapping(xlsx(rows), "t").problems
    assert (problem.cause, problem.warning) == ("column 3 is ignored, since it has no heading", 1)


def test_texts_in_runs_and_the_saved_results_of_formulas():
    shared = "<si><r><t>a</t></r><r><t>b</t></r><rPh><t>c</t></rPh></si>"
    row = '<row><c t="s"><v>0</v></c><c t="str"><f>""</f><v/></c><c><f>1+1</f><v>2</v></c></row>'
    assert read_table(xlsx(row, shared), "t").rows == ((1, ("ab", "", "2")),)


TOO_MUCH = {
    "16,000,000 characters": lambda: xlsx(SHARED * 600, f"<si><t>{'я' * 30_000}</t></si>"),
    "1,000,000 cells": lambda: xlsx('<row><c r="IV1"><v>1</v></c></row>' * 4000),
    "32 MB": lambda: xlsx(" " * 2**20, sheets=40),
    "1,000 parts": lambda: xlsx("", sheets=1001),
    "ExpatError": lambda: xlsx(ONE, prolog='<!DOCTYPE w [<!ENTITY a "aa">]>'),
    "not a readable": lambda: xlsx("<a>" * 100 + "</a>" * 100),
}


@pytest.mark.parametrize("cause", TOO_MUCH)
def test_a_small_workbook_that_stands_for_too_much_is_refused(cause):
    with pytest.raises(ConfigError, match=cause):
        read_table(TOO_MUCH[cause](), "t")


def test_filled_rows_count(monkeypatch):
    monkeypatch.setattr(workbook, "MAX_ROWS", 3)
    assert len(read_table(xlsx((ONE + "<row/>") * 3), "t").rows) == 3
    with pytest.raises(ConfigError, match="more than 3 rows"):
        read_table(xlsx(ONE * 4), "t")


def test_a_long_text_counts_for_each_alias():
    text = f"a: &a [{'x' * 20_000}]\nb: &b [{'*a,' * 30}]\nc: [{'*b,' * 30}]"
    with pytest.raises(ConfigError, match="y:3: more than 16,000,000 characters"):
        read_yaml(text.encode(), "y")
