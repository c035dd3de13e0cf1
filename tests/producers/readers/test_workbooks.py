import gzip
import io
import zipfile
from datetime import date, datetime, time

import openpyxl
import pytest

from pacer.errors import InputError
from producers.readers.campaigns import read_campaigns
from producers.readers.settings import ReadSettings
from tests.reading import T0, read, saved
from tests.workbooks import ERROR, WRITERS, Styled, as_xlsx

HEADER = ["Campaign", "Budget", "Min spend (%)", "End"]
MARCH_15 = 1_773_532_800_000_000


@pytest.fixture(params=WRITERS)
def write(request):
    return WRITERS[request.param]


def campaigns(folder, book):
    return read_campaigns(saved(folder, book), ReadSettings(), "UTC")


def test_cells_are_read_as_they_are_shown(tmp_path, write):
    rows = [
        ["Budgets for März"],
        [],
        [None, *HEADER],
        [None, Styled(7, "000", "007"), 1.234, Styled(0.8, "0%", "80%"), date(2026, 3, 14)],
        [None, 7, 1500, 80, datetime(2026, 3, 15)],
    ]
    found = campaigns(tmp_path, write({"Plan": rows}))
    assert [(row.campaign, row.budget, row.min_spend, row.end) for row in found] == [
        ("007", 1.234, 0.8, MARCH_15),
        ("7", 1500, 0.8, MARCH_15),
    ]


def test_an_error_is_no_empty_cell(tmp_path, write):
    with pytest.raises(InputError, match="row 2: End is '#REF!'"):
        campaigns(tmp_path, write({"Plan": [HEADER, ["a", 1, None, ERROR]]}))


def test_a_hidden_or_empty_sheet_is_never_picked(tmp_path, write):
    others = {"Blank": [], "Template": [HEADER], "Hidden": [HEADER, ["old", 1]], "Notes": [["Hi"]]}
    (found,) = campaigns(tmp_path, write(others | {"Plan": [HEADER, ["a", 2]]}))
    assert found.campaign == "a"
    with pytest.raises(InputError, match=r"\(sheet 'Plan'\) has no column 'budget'.*'Allowance'"):
        campaigns(tmp_path, write(others | {"Plan": [["Campaign", "Allowance"], ["a", 2]]}))
    with pytest.raises(InputError, match="is empty"):
        campaigns(tmp_path, write({"Blank": []}))


def test_a_second_sheet_that_has_the_columns_is_warned_of(tmp_path, write, caplog):
    sheets = {"Products": [HEADER[:2], ["a", 2]], "Notes": [["Hi"]], "Brands": [HEADER, ["b", 2]]}
    assert [row.campaign for row in campaigns(tmp_path, write(sheets))] == ["a"]
    assert "only the sheet 'Products' is read, and not 'Brands'." in caplog.text


def test_a_log_with_its_date_and_time_in_cells_of_those_types(tmp_path, write):
    names = ["id", "Date", "Time", "campaign", "bid", "pctr"]
    row = ["s", date(2026, 3, 2), time(9, 15, 4), "a", 0.8, 0.03]
    expected = [{"id": "s", "ts": T0, "candidates": [{"campaign": "a", "bid": 0.8, "pctr": 0.03}]}]
    assert read(saved(tmp_path, write({"Log": [names, row]}))) == expected
    assert read(saved(tmp_path, write({"Log": [row]})), header=names) == expected


def test_a_packed_workbook(tmp_path, write):
    book, packed = write({"Plan": [HEADER, ["a", 2]]}), io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        archive.writestr("report", book)
    for content in (packed.getvalue(), gzip.compress(book)):
        assert campaigns(tmp_path, content) == campaigns(tmp_path, book)


def test_a_damaged_workbook_is_refused(tmp_path, write):
    book = write({"Plan": [HEADER, ["a", 2]]})
    with pytest.raises(InputError, match="damaged"):
        campaigns(tmp_path, book[: len(book) // 4])


def test_a_number_too_long_for_a_float_keeps_its_digits(tmp_path):
    book, exact = zipfile.ZipFile(io.BytesIO(as_xlsx({"a": [HEADER, [4321, 1]]}))), io.BytesIO()
    with zipfile.ZipFile(exact, "w") as archive:
        for name in book.namelist():
            archive.writestr(name, book.read(name).replace(b">4321<", b">120210000000000001<"))
    assert campaigns(tmp_path, exact.getvalue())[0].campaign == "120210000000000001"


def test_a_cell_in_the_far_corner_is_refused_before_the_sheet_is_built(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1048576"] = "campaign", "x"
    book.save(tmp_path / "far.xlsx")
    with pytest.raises(InputError, match="limit of 50,000,000 cells"):
        campaigns(tmp_path, (tmp_path / "far.xlsx").read_bytes())
