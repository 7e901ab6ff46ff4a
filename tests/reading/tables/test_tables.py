import gzip
import io
import zipfile

import fsspec
import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from feederplan.errors import InputError
from feederplan.files import size_limits
from feederplan.files.decoding import decode
from feederplan.files.units import parse_header
from feederplan.reading.tables.table_files import parse_tables, read_table
from feederplan.study.formats import TextFormat
from tests.reading.samples import said, seeded

CLEAN = "bus,name,p_kw\n1,Süd,1250.5\n2,Nord,0.25\n"


def table_of(content, **settings):
    data = content.encode() if isinstance(content, str) else content
    return parse_tables(data, "t.csv", TextFormat(**settings), "lines")[0]


def numbers_of(content, column="p", **settings):
    table = table_of(content, **settings)
    return table.numbers(table.require(column)).tolist()


def workbook(**sheets):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(stream)
    return stream.getvalue()


FORMS = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-le"),
    "code page": CLEAN.encode("cp1252"),
    "old mac": CLEAN.replace("\n", "\r"),
    "decomposed": CLEAN.replace("ü", "u\u0308"),
    "german": "Bus ; Name ; P [kW]\r\n1; Süd ;1.250,5\r\n2;Nord;0,25\r\n;;\r\n",
    "spaced thousands": "bus\tname\tP (kW)\n1\tSüd\t1\u00a0250,5\n2\tNord\t,25\n",
    "quoted thousands": 'bus,name,p_kw\n1.0,"Süd","1,250.5"\n2.0,Nord,2.5E-1\n',
    "declared": "sep=|\n" + CLEAN.replace(",", "|"),
    "title and total": f"Loads, as built,\nArea:,East,\n\n{CLEAN}Total,,1250.75\n\nfrom the GIS\n",
    "comments": "# bus, name and power\n" + CLEAN + "#3,Old,7\n",
    "unit row": "bus,name,p\n-,-,W\n1,Süd,1250500\n2,Nord,250\n",
    "legend": CLEAN.replace("p_kw\n", "p_kw\n,,at the peak\n"),
    "header twice": CLEAN.replace("2,Nord", "bus,name,p_kw\n2,Nord"),
    "margins": "".join(f",{line},\n" for line in CLEAN.splitlines()),
    "excel": workbook(
        s=[["Loads"], ["bus", "name", "p_kw"], [1, "Süd", 1250.5], [2, "Nord", "0,25"]]
    ),
    "parquet": pd.read_csv(io.StringIO(CLEAN)).to_parquet(),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_a_table_reads_alike(form):
    table = table_of(FORMS[form])
    assert table.ids(table.require("bus")).tolist() == [1, 2]
    assert table.texts(table.require("name")).tolist() == ["Süd", "Nord"]
    assert table.quantity(table.require("p"), "mw").tolist() == pytest.approx([1.2505, 0.00025])


@pytest.mark.parametrize(
    ("text", "name", "unit"),
    [
        ("r_ohm_per_km", "r", "ohm/km"),
        ("R (Ω/km)", "r", "ohm/km"),
        ("X ohm km", "x", "ohm/km"),
        ("C [µF/km]", "c", "uf/km"),
        ("Imax_A", "imax", "a"),
        ("rate_A", "ratea", None),
        ("Rate A (MVA)", "ratea", "mva"),
        ("Length in m", "length", "m"),
        ("cost_per_km", "costperkm", None),
        ("R (p.u.)", "r", "pu"),
    ],
)
def test_a_header_gives_its_name_and_unit(text, name, unit):
    assert (parse_header(text).name, parse_header(text).unit) == (name, unit)


def test_an_ambiguous_number_is_settled_by_its_column_its_table_or_the_study():
    assert numbers_of("id;p\n1;1.250\n2;3,5\n") == [1250, 3.5]
    assert numbers_of("id;p;q\n1;1.250;0.5\n") == [1.25]
    assert numbers_of("id,p\n1,1.250\n") == [1.25]
    assert numbers_of("id;p\n1;1.250\n", decimal=",") == [1250]
    assert numbers_of("p\n0,5\n1,250\n") == [0.5, 1.25]
    assert numbers_of(workbook(s=[["p", "q"], [1.251, "0,5"]])) == [1.251]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("id;p\n1;1.250\n", "row 2, column p: '1.250' .* set lines.decimal"),
        ('id,p\n1,"1,250"\n', "set lines.decimal"),
        ("id,p\n1,2\n2,1O\n", "row 3, column p: '1O' is not a number"),
        ("id,p\n1,x\n2,1\n3,4\n", "row 2, column p: 'x' is not a number"),
        ("id,p\n1,1e999\n", "not a finite number"),
        ("id,p\n1,2\n2,3\n3,0,5\n", "row 4: has 3 cells under 2 headers"),
        ('id,p,n\n1,2,"a\n2,3,b\n3,4,c\n', "row 2: .* quotation mark is not closed"),
        ("id,p_kw,p_mw\n1,2,3\n", "mean the same"),
        ("id,q\n1,2\n", "has no column 'p'; its columns are id, q"),
        (" \n", "is empty"),
        (b"\xd0\xcf\x11\xe0 old", "save it as plain .xlsx"),
        (b"\x89PNG\0\0\1\2", "is not a text file"),
        (workbook(s=[["id", "p"], [1, 2], [2, "=B2*2"]]), "row 3, column p: '=B2"),
    ],
    ids=range(13),
)
def test_a_faulty_table_is_refused_by_place_and_cause(content, message):
    with pytest.raises(InputError, match=message):
        numbers_of(content)


@pytest.mark.parametrize("content", ["id,p\n1,2\n", "id,p_kv\n1,2\n", "id,p_kw\n-,MW\n1,2\n"])
def test_a_missing_wrong_or_contradictory_unit_is_refused(content):
    table = table_of(content)
    with pytest.raises(InputError, match="it needs mw"):
        table.quantity(table.require("p"), "mw")


def test_what_is_left_out_or_guessed_is_reported():
    assert "rows 7 ('Total" in said(table_of(FORMS["title and total"]).findings)
    assert "set lines.encoding" in said(table_of(FORMS["code page"]).findings)
    assert decode("Łódź".encode("cp1250"), "f", "cp1250") == ("Łódź", [])
    assert decode("Süd, Köln, ".encode() + b"N\xeemes", "f")[0] == "Süd, Köln, Nîmes"


def test_text_ids_flags_and_template_rows():
    table = table_of("id,on\n007,1\nTotal,no\nNA,0.0\n4,\n").without_templates()
    assert table.ids(table.require("id")).tolist() == ["007", "Total", "NA"]
    assert table.flags(table.require("on")).tolist() == [True, False, False]


def test_a_sheet_is_chosen_by_name_from_any_file_system():
    fsspec.filesystem("memory").pipe("/b.xlsx", workbook(One=[["p"], [1]], Two=[["q"], [2]]))
    assert read_table("memory://b.xlsx#two").headers[0].text == "q"
    with pytest.raises(InputError, match="has the sheets One, Two"):
        read_table("memory://b.xlsx")
    with pytest.raises(InputError, match="no such file"):
        read_table("memory://absent.csv")


def test_a_cell_shown_as_a_percentage_means_what_it_shows():
    book, stream = (
        openpyxl.load_workbook(io.BytesIO(workbook(s=[["p [%]", "q"], [0.06, 0.06]]))),
        io.BytesIO(),
    )
    for cell in book["s"][2]:
        cell.number_format = "0.0%"
    book.save(stream)
    assert [numbers_of(stream.getvalue(), column) for column in "pq"] == [[6], [0.06]]


def test_gzip_is_unpacked(tmp_path):
    (tmp_path / "t.csv.gz").write_bytes(gzip.compress(CLEAN.encode()))
    assert len(read_table(str(tmp_path / "t.csv.gz"))) == 2


def zipped(data):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet.xml", data)
    return stream.getvalue()


@pytest.mark.parametrize(
    ("limit", "data"),
    [
        ("MAX_FILE_BYTES", CLEAN.encode() * 9),
        ("MAX_UNPACKED_BYTES", gzip.compress(bytes(5000))),
        ("MAX_UNPACKED_BYTES", zipped(bytes(5000))),
        ("MAX_ROWS", b"p\n" + b"1\n" * 200),
        ("MAX_COLUMNS", b"p," * 200),
        ("MAX_CELLS", b"a," * 60 + b"\n1\n2\n3\n"),
        ("MAX_CELLS", pd.DataFrame(np.zeros((60, 2)), columns=["a", "b"]).to_parquet()),
        ("MAX_WORKBOOK_CELLS", workbook(s=[[1] * 200])),
    ],
    ids=range(8),
)
def test_a_file_past_a_limit_is_refused(tmp_path, monkeypatch, limit, data):
    monkeypatch.setattr(size_limits, limit, 100)
    (tmp_path / "t").write_bytes(data)
    with pytest.raises(InputError, match=r"too large: .* the limit is 100"):
        read_table(str(tmp_path / "t"))


@seeded
@given(
    st.lists(st.integers(-(10**11), 10**11), min_size=1, max_size=5),
    st.sampled_from([",.", ".,", " ,", "'.", "\u202f,"]),
)
def test_numbers_survive_any_convention(cents, marks):
    cells = (f"{cent / 100:,.2f}".translate(str.maketrans(",.", marks)) for cent in cents)
    assert numbers_of("id;p\n" + "".join(f"1;{c}\n" for c in cells)) == [c / 100 for c in cents]


PIECES = [*',;\t"\n\r #.-e%', "1", "1.234", "٣", "p", "kW", "[", "Total", "sep=", "\0", "ü", "PAR1"]


@seeded
@given(st.binary(max_size=60) | st.lists(st.sampled_from(PIECES), max_size=40).map("".join))
def test_any_content_gives_a_table_or_an_input_error(content):
    try:
        table = table_of(content)
        assert all(len(table.numbers(header)) == len(table) for header in table.headers)
    except InputError as error:
        assert "t.csv" in str(error)


@seeded
@given(
    st.sampled_from(["excel", "parquet"]), st.floats(0, 0.999), st.binary(min_size=1, max_size=4)
)
def test_a_damaged_binary_file_gives_a_table_or_an_input_error(form, where, noise):
    at = int(where * len(FORMS[form]))
    try:
        assert len(table_of(FORMS[form][:at] + noise + FORMS[form][at + len(noise) :])) <= 2
    except InputError as error:
        assert "t.csv" in str(error)
