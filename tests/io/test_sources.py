"""What people really have: workbooks of three kinds, archives, open files and pandas objects."""

import bz2
import io
import lzma
import tracemalloc
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlwt

import mckendrick as mk
from mckendrick.io import read_fertility, read_model, read_mortality, read_population

TEXT = "age,population\n0-19,30\n20+,71\n"


def zipped(members):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return stream.getvalue()


def test_packed_files_open_files_and_home(file, tmp_path, monkeypatch):
    data = TEXT.encode()
    for content in (bz2.compress(data), lzma.compress(data), zipped({"a.csv": data, "read me.pdf": "%PDF"})):
        for source in (file(content), io.BytesIO(content)):
            assert read_population(source).counts.tolist() == [30, 71]
    monkeypatch.setenv("HOME", str(tmp_path))
    with file(TEXT).open() as stream:
        assert read_population(stream).counts.tolist() == read_population("~/table.csv").counts.tolist() == [30, 71]


def test_an_archive_of_several_tables(file):
    path = file(zipped({"men.csv": TEXT, "women.csv": TEXT.replace("30", "29")}))
    with pytest.raises(mk.InputError, match="men.csv, women.csv.*sheet="):
        read_population(path)
    assert read_population(path, sheet="women.csv").counts[0] == read_population(path, sex="female").counts[0] == 29


def test_a_series_of_cut_ages():
    ages = pd.Series([1.5, 7, 8, 30], name="age")
    counts = ages.groupby(pd.cut(ages, [0, 5, 20, np.inf], right=False), observed=False).size().rename("population")
    people = read_population(counts)
    assert (people.edges.tolist(), people.counts.tolist()) == ([0, 5, 20, np.inf], [1, 2, 1])


def test_births_and_women_in_two_files(file):
    births = file("age,births\n20-29,410\n30-39,205\n", "births.csv")
    women = file("age,men,women\n0-19,9,9\n20-24,9,1\n25-29,9,1\n30-39,9,2\n40+,9,9\n", "people.csv")
    assert read_fertility(births, exposures=women, unit=1000).values == pytest.approx([0.1, 0.05])


ROWS = [
    ["age", "mortality (%)", "fertility"],
    ["0-19", 0.01, 0],
    ["20-29", 0.02, 0.05],
    ["30-39", 3, None],
    ["40+", 4, 0],
]


def xlsx(path):
    book = openpyxl.Workbook()
    for row in ROWS:
        book.active.append(row)
    book.active["B2"].number_format = book.active["B3"].number_format = "0%"
    book.active.merge_cells("C3:C4")
    book.save(path)


def xls(path):
    sheet = (book := xlwt.Workbook()).add_sheet("rates", cell_overwrite_ok=True)
    for r, row in enumerate(ROWS):
        for c, value in enumerate(row):
            sheet.write(r, c, value, xlwt.easyxf(num_format_str="0%" if c == 1 and r in (1, 2) else "general"))
    sheet.write_merge(2, 3, 2, 2, 0.05)
    book.save(path)


def ods(path):
    def cell(r, c, value):
        if value is None:
            return "<table:covered-table-cell/>"
        kind = "string" if isinstance(value, str) else "percentage" if c == 1 and r in (1, 2) else "float"
        more = "" if kind == "string" else f' office:value="{value}"'
        more += ' table:number-rows-spanned="2"' * (value == 0.05)
        return f'<table:table-cell office:value-type="{kind}"{more}><text:p>{value}</text:p></table:table-cell>'

    rows = ("".join(cell(r, c, value) for c, value in enumerate(row)) for r, row in enumerate(ROWS))
    spaces = " ".join(f'xmlns:{x}="urn:oasis:names:tc:opendocument:xmlns:{x}:1.0"' for x in ("office", "table", "text"))
    content = (
        f'<office:document-content {spaces}><office:body><office:spreadsheet><table:table table:name="rates">'
        + "".join(f"<table:table-row>{row}</table:table-row>" for row in rows)
        + "</table:table></office:spreadsheet></office:body></office:document-content>"
    )
    kind = "application/vnd.oasis.opendocument.spreadsheet"
    path.write_bytes(zipped({"mimetype": kind, "content.xml": content, "META-INF/manifest.xml": "<manifest/>"}))


@pytest.mark.parametrize("write", [xlsx, xls, ods])
def test_percentages_and_merged_values(tmp_path, write):
    write(path := tmp_path / "book")
    model, _ = read_model(path)
    assert -model.Q([10, 25, 35, 50]) == pytest.approx([0.01, 0.02, 0.03, 0.04])
    assert model.M([10, 25, 35, 50]).tolist() == [0, 0.05, 0.05, 0]


def test_a_formula_that_was_never_calculated(workbook):
    with pytest.raises(mk.InputError, match="row 2.*formula that was never calculated"):
        read_mortality(workbook({"a": [["age", "mx"], [0, "=1/50"], [1, 0.1]]}))


@pytest.mark.parametrize("value", [None, 1])
def test_far_cells_take_no_memory(tmp_path, value):
    book = openpyxl.Workbook()
    for row in (["age", "population"], ["0+", 5]):
        book.active.append(row)
    for r in range(1, 9000):
        book.active.cell(r, 16384, value).number_format = "0.0"
    book.save(tmp_path / "book.xlsx")
    tracemalloc.start()
    try:
        if value is None:
            assert read_population(tmp_path / "book.xlsx").counts == 5
        else:
            with pytest.raises(mk.InputError, match="too large"):
                read_population(tmp_path / "book.xlsx")
        assert tracemalloc.get_traced_memory()[1] < 100e6
    finally:
        tracemalloc.stop()


def test_published_workbooks(data):
    with pytest.warns(mk.DataWarning, match="set aside"):
        women = read_population(data / "official/ipss_2017_1-9a.xls", year=2015, sex="female")
    assert women.counts.sum() == pytest.approx(65_253_007, abs=0.5)
    rates = read_mortality(data / "official/statistik_austria_1947-2024.ods", year=2019, sex="female")
    assert mk.survival(mk.Model(rates)).life_expectancy() == pytest.approx(84.21, abs=0.02)
