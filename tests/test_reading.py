import io
import json
import zipfile

import numpy as np
import pandas
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import fuzzyjax as fj
from fuzzyjax.reading import limits

inf = np.inf
CLEAN = "a,b,c\n-0.5,1.5,2.25\n3,4.5,6\n"
TRIANGLES = fj.triangular([-0.5, 3], [1.5, 4.5], [2.25, 6])
CENSORED = fj.interval([1.5, 3], [1.5, inf])
ROWS = [["a", "b", "c"], [-0.5, 1.5, 2.25], [3, 4.5, 6]]


def read(content, **options):
    return fj.read(io.BytesIO(content.encode() if isinstance(content, str) else content), **options)


def assert_same(found, expected):
    assert_allclose([*found.corners, found.weights], [*expected.corners, expected.weights], rtol=1e-15)


def workbook(**sheets):
    book, file = pytest.importorskip("openpyxl").Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


SAME_TRIANGLES = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 unmarked": CLEAN.encode("utf-16-le"),
    "code page": ("Durée de vie\n" + CLEAN).encode("cp1252"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "   "),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "header case": CLEAN.replace("a,b,c", " A , B , C "),
    "titles and empty rows": "Test 7, line B\n\n" + CLEAN.replace("\n", "\n,,\n"),
    "extra columns": 'id,a,b,c,note\n1,-0.5,1.5,2.25,"fine, so far"\n2,3,4.5,6,\n',
    "no header": CLEAN[6:],
    "Unicode minus": CLEAN.replace("-", "\u2212"),
    "lower,mode,upper": CLEAN.replace("a,b,c", "lower,mode,upper (h)"),
    "spreads": "center,left_spread,right_spread\n1.5,2,0.75\n4.5,1.5,1.5\n",
    "pasted tuples": "(-0.5, 1.5, 2.25), (3, 4.5, 6).",
    "JSON records": json.dumps([dict(zip(ROWS[0], row, strict=True)) for row in ROWS[1:]]),
    "JSON columns": json.dumps({name: list(rest) for name, *rest in zip(*ROWS, strict=True)}),
    "xlsx": workbook(notes=[["no numbers here"]], data=[["A title"], [], *ROWS]),
    "Parquet": pandas.DataFrame(ROWS[1:], columns=ROWS[0]).to_parquet(),
}


@pytest.mark.parametrize("form", SAME_TRIANGLES)
def test_a_file_as_people_save_it_gives_the_clean_result(form):
    data = read(SAME_TRIANGLES[form])
    assert_same(data, TRIANGLES)
    assert "2 rows" in data.note and "columns" in data.note


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("left,right\n1.5,1.5\n3,inf\n", {}, CENSORED),
        ("left,right\n1.5,1.5\n3,∞\n", {}, CENSORED),
        ("left,right\n1.5,1.5\n3,\n", {}, CENSORED),
        ("time,event\n1.5,1\n3,0\n", {}, CENSORED),
        ("time,censored\n1.5,no\n3,yes\n", {}, CENSORED),
        ("days,status\n1.5,1\n3,0\n", {"columns": "time=days,event=status"}, CENSORED),
        ("0.19, 0.78, 0.96", {}, fj.crisp([0.19, 0.78, 0.96])),
        ("x,count\n2.5,3\n", {}, fj.crisp(2.5, weights=3)),
        ("a,b,c,d\n1,2,inf,inf\n", {}, fj.trapezoidal(1, 2, inf, inf)),
        ("x\n1,234\n2,500\n", {"decimal": ","}, fj.crisp([1.234, 2.5])),
        ('x\n"1,234"\n', {"decimal": "."}, fj.crisp(1234)),
        (workbook(one=[["x"], [1]], two=ROWS), {"sheet": "two"}, TRIANGLES),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_other_layouts(text, options, expected):
    assert_same(read(text, **options), expected)


def test_in_an_intuitionistic_table_x_is_the_peak():
    data = read("x,a,b,w,u\n2,1,4,0.6,0.2\n")
    assert_allclose(data.membership(np.array([1.5, 2, 3])), [0.35, 0.7, 0.35])


@given(st.lists(st.floats(-1e300, 1e300), min_size=1, max_size=8), st.sampled_from(["\n", "\r\n"]))
def test_numbers_come_back_to_the_last_bit(x, end):
    assert_array_equal(read(end.join(["x", *map(repr, x)]), columns="x").core[0], x)


def test_the_note_says_what_was_skipped():
    note = read("Report\nid;Lower;Upper\n\n1;1,5;2\n").note
    for part in ("left=Lower", "covariates id", "semicolons", "decimal commas", "1 title line", "1 empty line"):
        assert part in note


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x\n1,234\n2,500\n", "line 2.*ambiguous.*--decimal"),
        ("time,status\n1,1\n2,0\n", "line 1.*'status' is ambiguous.*--columns"),
        ("1.5,1\n2.5,0\n", "line 1.*ambiguous.*--columns"),
        ("a,b,c\n1,2,3\n1,,3\n", "line 3.*missing"),
        ("a,b,c\n1,2,3\n1,3\n", "line 3.*missing"),
        ("a,c\n1,3\n", "corner or end is missing"),
        ("Title\n\na,b,c\n1,2,3\n3,2,1\n", "line 5.*out of order"),
        ("a,b,c\n-,-,-\n1,2,3\n", "line 2.*not a number"),
        *(
            (f"{head}\n{cell}\n2\n3\n", "line 2")
            for head in ("x", "hours")
            for cell in ("1-", "NaN", "#DIV/0!", "about 1")
        ),
        ('x,note\n1,"open\n2,b\n3,c\n', "line 2.*quotation"),
        ("(1, 2, 3), oops (2, 3, 4)", "'oops'"),
        ("", "no rows"),
        ("a,b,c\n", "no rows"),
        ('{"x": [1, ', "invalid JSON"),
        (b"\x1f\x8b\x08\x00", "not a readable gzip"),
        (b"%PDF-1.4", "not a text"),
        (workbook(one=ROWS)[:-200], "not a readable xlsx"),
        (workbook(one=ROWS, two=ROWS), "--sheet"),
    ],
    ids=lambda value: value if isinstance(value, str) else "bytes",
)
def test_an_ambiguous_or_broken_file_gets_the_place_and_the_cause(text, message):
    with pytest.raises(fj.DataError, match=message):
        read(text)


def test_limits(tmp_path, monkeypatch):
    assert limits.MAX_ROWS >= 5_000_000
    with open(tmp_path / "huge.csv", "wb") as file:
        file.truncate(limits.MAX_BYTES + 1)
    with pytest.raises(fj.DataError, match="larger than the limit"):
        fj.read(tmp_path / "huge.csv")
    with zipfile.ZipFile(tmp_path / "dense.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", bytes(2**25 + 1))
    with pytest.raises(fj.DataError, match="unpacks to"):
        fj.read(tmp_path / "dense.xlsx")
    monkeypatch.setattr(limits, "MAX_ROWS", 1000)
    assert len(read("x\n" + "1\n" * 1000)) == 1000
    with pytest.raises(fj.DataError, match="limit of 1,000 rows"):
        read("x\n" + "1\n" * 1001)


def test_frames():
    assert_same(fj.from_frame(pandas.DataFrame(ROWS[1:], columns=["Low", "Peak", "High"])), TRIANGLES)
    with pytest.raises(fj.DataError, match="row 2.*NaN"):
        fj.from_frame(pandas.Series([1.0, None]))
