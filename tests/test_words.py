"""Answers in words."""

import io

import numpy as np
import pytest
from pytest import approx

import fuzzyjax as fj
from fuzzyjax import cli

inf = np.inf
PHRASES = {
    "About 3": [2.4, 3, 3, 3.6],
    "~ 5": [4, 5, 5, 6],
    "approx. 2.5": [2, 2.5, 2.5, 3],
    "ten or so": [8, 10, 10, 12],
    "between 3 and 4": [3, 3, 4, 4],
    "about 3 to 5": [2.4, 3, 5, 6],
    "less than 1": [-inf, -inf, 1, 1],
    "2 or less": [-inf, -inf, 2, 2],
    "at least 5": [5, 5, inf, inf],
    "at least about 5": [4, 5, inf, inf],
    "Still working at 5": [5, 5, inf, inf],
    "2.5": [2.5] * 4,
    "Very  short": [0, 1, 1, 2],
    "long": [5, 8, inf, inf],
}
WORDS = {"very short": (0, 1, 2), "long": (5, 8, inf)}


def read(*lines, **options):
    return fj.read(io.StringIO("\n".join(lines) + "\n"), strict=True, **options)


def corners(data):
    return np.transpose(data.corners)


@pytest.mark.parametrize("header", ["life", "id,answer", "id\tlife (years)", "id;life"])
def test_each_phrase_in_each_layout(header):
    separator = header[2] if header.startswith("id") else None
    lines = [cell if separator is None else f"u{i}{separator}{cell}" for i, cell in enumerate(PHRASES)]
    assert corners(read(header, *lines, about=0.2, words=WORDS)) == approx(np.array(list(PHRASES.values())))


def test_a_frame_and_a_column_of_nothing_but_words():
    assert corners(fj.from_frame({"life": list(PHRASES)}, about=0.2, words=WORDS)) == approx(
        np.array(list(PHRASES.values()))
    )
    assert corners(read("rating", "long", "very short", words=WORDS)).tolist() == [[5, 8, inf, inf], [0, 1, 1, 2]]


@pytest.mark.parametrize(("header", "factor"), [("life", 1), ("life (months)", 12), ("days", 365.25)])
def test_units_are_those_of_the_header_or_the_commonest(header, factor):
    cells = ["3 years", "18 months", "about a year", "between 6 months and 2 years", "1-2 yrs", "5+ years"]
    expected = [[3] * 4, [1.5] * 4, [0.9, 1, 1, 1.1], [0.5, 0.5, 2, 2], [1, 1, 2, 2], [5, 5, inf, inf]]
    assert corners(read(header, *cells, about=0.1)) == approx(factor * np.array(expected))


@pytest.mark.parametrize(
    "text",
    [
        '{"short": [0, 1, 2], "long": [4, 6]}',
        "short = [0, 1, 2]\nlong = [4, 6]",
        "word,a,b,c\nshort,0,1,2\nlong,4,6,",
        "short: 0, 1, 2\nlong: 4, 6",
    ],
)
def test_a_vocabulary_in_a_file_and_the_command_line(text, tmp_path, capsys):
    (tmp_path / "words").write_text(text)
    (tmp_path / "d.csv").write_text("life\nshort\nlong\nabout 3\n2\n")
    cli.run(
        ["fit", str(tmp_path / "d.csv"), "--family", "weibull", "--about", "0.5", "--words", str(tmp_path / "words")]
    )
    same = fj.trapezoidal([0, 4, 1.5, 2], [1, 4, 3, 2], [1, 6, 3, 2], [2, 6, 4.5, 2])
    assert f"{fj.fit(fj.Weibull, same).params['shape']:.6g}" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("lines", "options", "words"),
    [
        (["life", "2", "about 3"], {}, "line 3.*'about 3'.*--about"),
        (["life", "2", "ages", "3", "4"], {}, "line 3.*'ages'.*--words"),
        (["life", "about 2", "about 3", "4", "no idea"], {"about": 0.1}, "line 5.*'no idea'"),
        (["life", "no idea", "about 2", "about 3", "4"], {"about": 0.1}, "line 2.*'no idea'"),
        (["id,life", "1,about 2", "2,nearly 3", "3,long", "4,short"], {"about": 0.1}, "line 3.*'nearly 3'"),
        (["life", "3 years", "18 months", "4"], {}, "line 4.*'4'.*unit"),
        (["life", "2", "between 4 and 3"], {}, "line 3.*order"),
        (["life", "2", "short"], {"words": {"short": (2, 1)}}, "'short'.*rising"),
    ],
)
def test_what_is_not_understood_is_named(lines, options, words):
    with pytest.raises(fj.DataError, match=words):
        read(*lines, **options)
