"""Small aids to the tests of this folder."""

import io

import openpyxl


def only_problem(report, line, *words, warning=False):
    assert len(report.problems) == 1, report.problems
    (problem,) = report.problems
    assert (problem.line, problem.warning) == (line, warning), problem
    assert all(word in str(problem) for word in words), problem
    assert (report.site is not None) == warning


def rows_of(report):
    """Of the first device of a site that must be faultless."""
    assert report.problems == []
    return next(report.site.devices).rows


def workbook(rows, change=lambda book: None):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    change(book)
    book.save(saved := io.BytesIO())
    return saved.getvalue()
