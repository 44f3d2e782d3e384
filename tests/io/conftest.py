import warnings

import pytest

import mckendrick as mk


@pytest.fixture
def file(tmp_path):
    """Write a text, or bytes, and give the path."""

    def write(content, name="table.csv", encoding="utf-8"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return write


@pytest.fixture
def workbook(tmp_path):
    """Write sheets, each a list of rows, and give the path."""
    import openpyxl

    def write(sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return write


@pytest.fixture(autouse=True)
def no_unexpected_repairs():
    with warnings.catch_warnings():
        warnings.simplefilter("error", mk.DataWarning)
        yield
