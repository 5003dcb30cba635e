"""What a file means: each is read rightly, or raises a doubt or an error whose advice works."""

import bz2
import gzip
import io
import json
import re
import shlex
import warnings
import zipfile

import numpy as np
import pandas
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from samples import in_polars

import fuzzyjax as fj
from fuzzyjax import cli
from fuzzyjax.reading import plan, sheet
from fuzzyjax.reading.formats import large

inf = np.inf
X = np.array([31.5, 12.25, 48.5, 7.75, 22.5, 64.25, 18.5, 40.75])
FAILED, COUNTS = np.array([1, 1, 0, 1, 0, 1, 1, 0]), np.array([2, 1, 5, 1, 3, 1, 2, 4])
EXACT, COUNTED = fj.crisp(X), fj.crisp(X, weights=COUNTS)
CENSORED, BELOW = fj.interval(X, np.where(FAILED, X, inf)), fj.interval(np.where(FAILED, X, -inf), X)
ENTRY = np.array([20.5, 3.5, 41, 0, 17, 45.5, 9, 33.5])
EDGES = np.arange(0, 90, 10)
BINS = fj.interval(EDGES[:-1], EDGES[1:], weights=COUNTS)


def table(separator=",", **columns):
    """A header in which two underscores are a space."""
    rows = [[name.replace("__", " ") for name in columns], *zip(*columns.values(), strict=True)]
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


def body(**columns):
    return table(**columns).partition("\n")[2]


def flag(failed, censored):
    return np.where(FAILED, failed, censored)


def read(content, **options):
    return fj.read(io.BytesIO(content.encode() if isinstance(content, str) else content), **options)


def observations(data):
    """As sorted rows, with equal ones merged."""
    columns = [*data.corners, *map(data.column, ("entry", "cutoff", "cause"))]
    rows, places = np.unique(np.round(columns, 9)[:, data.weights > 0], axis=1, return_inverse=True)
    return np.vstack([rows, np.bincount(places.ravel(), data.weights[data.weights > 0])]).tolist()


IDS = [f"U{i}" for i in range(8)]
DAYS = np.array([31, 45, 366, 400, 12, 700, 90, 64])
STARTS = pandas.Timestamp("2020-01-20") + pandas.to_timedelta(17 * np.arange(8), "D")
ENDS = STARTS + pandas.to_timedelta(DAYS, "D")
QUIET = {
    "words": (table(time=X, whatever=flag("Broken", "still running")), CENSORED),
    "French": (table(";", durée=X, état=flag("Panne", "Censuré")).replace(".", ","), CENSORED),
    "Spanish, no time word": (table(pieza=IDS, medida=X, resultado=flag("fallo", "suspendido")), CENSORED),
    "words as typed": (
        table(time=X, status=["Failed.", "**failed**", "alive", "ｆａｉｌｅｄ", *flag("dead", "alive")[4:]]),
        CENSORED,
    ),
    "units and a fence": ("```csv\ntime,event\n[h],-\n" + body(x=X, y=FAILED) + "```\n", CENSORED),
    "letters": (table(hours=X, kind=flag("F", "S")), CENSORED),
    "status letters": (table(time=X, status=flag("D", "A")), CENSORED),
    "a plus beside it": (table(time=X, mark=flag("", "+")), CENSORED),
    "is_dead": (table(survival_days=X, is_dead=flag("yes", "no")), CENSORED),
    "not failed": (table(time=X, not_failed=1 - FAILED), CENSORED),
    "German flag": (table(Lebensdauer=X, ausgefallen=flag("ja", "nein")), CENSORED),
    "lifelines": (table(T=X, E=FAILED, group=COUNTS), CENSORED),
    "words with no header": (body(x=X, y=flag("failed", "censored")), CENSORED),
    "three states": ("t,type\n1,exact\n2,left\n3,right\n", fj.interval([1, -inf, 3], [1, 2, inf])),
    "non-detects": (table(value=X, below_detection_limit=1 - FAILED), BELOW),
    "a qualifier": (table(qualifier=flag("", "<"), result=X), BELOW),
    "a limit beside it": (table(value=X, censored=1 - FAILED, LOD=np.where(FAILED, 1, X)), BELOW),
    "SurPyval": (
        "x,c,n,tl,tr\n2,0,3,1,9\n4,1,1,0,inf\n5,-1,2,1,inf\n",
        fj.interval([2, 4, -inf], [2, inf, 5], weights=[3, 1, 2]).truncated([1, 0, 1], [9, inf, inf]),
    ),
    "Anzahl": (table(Zeit=X, Anzahl=COUNTS), COUNTED),
    "number of units": (table(time=X, number__of__units=COUNTS), COUNTED),
    "bins from and to": (table(**{"from": EDGES[:-1], "to": EDGES[1:], "n": COUNTS}), BINS),
    "failures in bins": (table(lower=EDGES[:-1], upper=EDGES[1:], failures=COUNTS), BINS),
    "a count with a unit": (table(time=X, **{"Weight [kg]": X[::-1], "freq (Hz)": COUNTS}), EXACT),
    "n numbers the rows": (table(n=range(1, 9), time=X), EXACT),
    "cycles in N": (table(stress=[300, 300, 250, 250, 200, 200, 150, 150], N=4e4 * X), fj.crisp(4e4 * X)),
    "named covariates": (
        table(time=X, sex=FAILED, batch=COUNTS, line=flag("A", "B"), note=flag("", "new seal")),
        EXACT,
    ),
    "a temperature T": (table(**{"T (°C)": flag(80, 120), "Cycles to failure": X}), EXACT),
    "a timestamp": (table(time=STARTS.date, duration=X), EXACT),
    "a failure mode": (table(time=X, mode=flag("wear", "shock")), EXACT),
    "pandas": (pandas.DataFrame({"time": X, "event": FAILED}).to_csv(), CENSORED),
    "pandas, sorted": (pandas.Series(X).sort_values().to_csv(), EXACT),
    "pandas, unnamed": (pandas.DataFrame(np.c_[X - 1, X, X + 2]).to_csv(), fj.triangular(X - 1, X, X + 2)),
    "R's row names": ('"time" "event"\n' + body(i=range(1, 9), x=X, y=FAILED).replace(",", " "), CENSORED),
    "an index that is no left end": (body(i=range(1, 9), x=X / 10), fj.crisp(X / 10)),
    "labels with no header": (body(i=IDS, x=X), EXACT),
    "numbered": ("".join(f"{i}) {x}\n" for i, x in enumerate(X, 1)), EXACT),
    "R's console": ("[1] 31.50 12.25 48.50  7.75 22.50\n[6] 64.25 18.50 40.75\n", EXACT),
    "R's code": ("x <- c(31.5, 12.25, 48.5, 7.75,\n  22.5, 64.25, 18.5, 40.75)\n", EXACT),
    "a label": ("Test 4\nData: 31.5 12.25 48.5 7.75\n22.5 64.25 18.5 40.75\n", EXACT),
    "lines for columns": (f"time,{','.join(map(str, X))}\nevent,{','.join(map(str, FAILED))}\n", CENSORED),
    "summaries": (table(unit=[*IDS, "Average", "Std. dev.", "n"], time=[*X, 30.75, 19.3, 8]), EXACT),
    "a total in Finnish": (table(unit=[*IDS, "Yhteensä"], time=[*X, X.sum()]), EXACT),
    "a total with no label": (table(unit=[*IDS, ""], time=[*X, X.sum()]), EXACT),
    "a total of counts": (table(time=[*X, "Total"], count=[*COUNTS, COUNTS.sum()]), COUNTED),
    "subtotals": (table(lot=[*"aaaa", "Sum a", *"bbbb", "Sum b"], time=[*X[:4], 100, *X[4:], 146]), EXACT),
    "a level named average": (table(time=X, grade=["good", "poor", "fine", "average"] * 2), EXACT),
    "a patient named Max": (table(name=["Ann", "Bo", "Cy", "Di", "Ed", "Flo", "Gus", "Max"], time=X), EXACT),
    "a note below": (table(time=X, event=FAILED) + "Source: the plant's own records\n", CENSORED),
    "two files in one": (table(time=X[:4], event=FAILED[:4]) + table(time=X[4:], event=FAILED[4:]), CENSORED),
    "side by side": ("Suspensions;Failures\n48.5;31.5\n22.5;12.25\n40.75;7.75\n;64.25\n;18.5\n", CENSORED),
    "failed and censored counts": (
        "time,failed,censored\n1,2,0\n2,1,3\n4,0,2\n",
        fj.interval([1, 2, 2, 4], [1, 2, inf, inf], weights=[2, 1, 3, 2]),
    ),
    "a life table in Polish": (
        "lower,upper,obserwowane,zepsute\n0,1,20,3\n1,2,17,5\n2,3,12,4\n3,4,8,2\n",
        fj.interval([0, 1, 2, 3, 4], [1, 2, 3, 4, inf], weights=[3, 5, 4, 2, 6]),
    ),
    "a Kaplan-Meier table": (
        "time,n.risk,n.event\n3,10,1\n5,9,2\n8,5,1\n",
        fj.interval([3, 5, 8, 5, 8], [3, 5, 8, inf, inf], weights=[1, 2, 1, 2, 4]),
    ),
    "removals": (table(time=X, removals=COUNTS - 1), fj.progressive(X, COUNTS - 1)),
    "ages": (table(age_at_entry=ENTRY, age_at_exit=X, died=FAILED), CENSORED.truncated(ENTRY)),
    "an age that is no entry": (table(time=X, event=FAILED, age_at_entry=60 + COUNTS), CENSORED),
    "causes": (table(time=X, cause=FAILED * (1 + COUNTS % 2)), CENSORED.with_causes(FAILED * (1 + COUNTS % 2))),
    "causes in words": (
        "time,cause\n1,wear\n2,shock\n3,none\n4,unknown\n",
        fj.interval([1, 2, 3, 4], [1, 2, inf, 4]).with_causes([2, 1, 0, 0]),
    ),
    "typed": (
        "x\n≤ 2\n3 to 4\n5 +/- 1\n10 ± 10%\n>= 12\n7+\n1e-3\n2–2.5\n",
        fj.trapezoidal(
            [-inf, 3, 4, 9, 12, 7, 1e-3, 2],
            [-inf, 3, 5, 10, 12, 7, 1e-3, 2],
            [2, 4, 5, 10, inf, inf, 1e-3, 2.5],
            [2, 4, 6, 11, inf, inf, 1e-3, 2.5],
        ),
    ),
    "typed with commas": ("Wert;n\n<0,5;2\n1,5-2;1\n", fj.interval([-inf, 1.5], [0.5, 2], weights=[2, 1])),
    "typed in a list": ("5 ± 1, 8 ± 2, > 9", fj.trapezoidal([4, 6, 9], [5, 8, 9], [5, 8, inf], [6, 10, inf])),
    "censored triangles": ("a,b,c,event\n1,2,3,1\n2,3,4,0\n", fj.trapezoidal([1, 2], [2, 3], [2, inf], [3, inf])),
    "open ends": ("lower,upper\nNULL,3\n2,N/A\n,4\n", fj.interval([-inf, 2, -inf], [3, inf, 4])),
    "dates": (
        table(removed_on=ENDS.strftime("%d.%m.%Y"), installed=STARTS.strftime("%d.%m.%Y"), unit=IDS),
        fj.crisp(DAYS),
    ),
    "dates in words": (table(start=STARTS.strftime("%d %b %Y"), end=ENDS.strftime("%d-%b-%y")), fj.crisp(DAYS)),
    "hours of a day": ("start,end\n2024-03-01 06:00,2024-03-02T18:00:00\n", fj.crisp(1.5)),
    "Markdown": (
        "# Test\n\nTime | Event\n---|:-:\n**3.5** | 1\n\\<4 | 1\n6 | 0\n\nThat is all.\n",
        fj.interval([3.5, -inf, 6], [3.5, 4, inf]),
    ),
    "LaTeX": (
        "\\begin{table}\\caption{Run 2}\n"
        "\\begin{tabular}{@{}l|r@{}}\\hline\n\\textbf{Time} & $n$ \\\\ \\hline % 9 & 9\n"
        "$5 \\pm 1$ & 2 \\\\[2pt]\n$7^{+}$ &\n 1 \\\\\n3--4 & 1\n\\end{tabular}\n\\end{table}\n",
        fj.trapezoidal([4, 7, 3], [5, 7, 3], [5, inf, 4], [6, inf, 4], weights=[2, 1, 1]),
    ),
    "narrow sorted triangles": (body(a=np.sort(X) - 1, b=np.sort(X), c=np.sort(X) + 1), fj.fuzzify(X, absolute=1)),
    "bins with no header": (body(a=EDGES[:-1] / 10, b=EDGES[1:] / 10), fj.interval(EDGES[:-1] / 10, EDGES[1:] / 10)),
}


@pytest.mark.parametrize("name", QUIET)
def test_a_plain_file_is_read_rightly_with_no_doubt(name):
    text, expected = QUIET[name]
    assert observations(read(text, strict=True)) == observations(expected)


SORTED = np.sort(np.r_[X, 3.5, 5.5, 26, 55])
DOUBTFUL = {
    "an unknown flag": (table(time=X, vika=FAILED), CENSORED),
    "an unknown flag of censoring": (table(time=X, z=1 - FAILED), CENSORED),
    "unknown words": (table(time=X, tila=flag("vika", "ehjä")), CENSORED),
    "one known word": (table(time=X, state=flag("rikki", "suspended")), CENSORED),
    "1 and 2": (table(time=X, status=FAILED + 1), CENSORED),
    "1 and 2 under no name": (table(time=X, q=FAILED + 1), CENSORED),
    "1 and -1": (table(time=X, event=2 * FAILED - 1), CENSORED),
    "F and N": (table(time=X, event=flag("F", "N")), CENSORED),
    "a third state": (table(time=X, outcome=np.where(COUNTS == 5, "moved away", flag("dead", "alive"))), CENSORED),
    "0, 1 and 2": (table(time=X, event=FAILED * (1 + COUNTS % 2)), CENSORED.with_causes(FAILED * (1 + COUNTS % 2))),
    "cens": (table(time=X, cens=FAILED), CENSORED),
    "stars": (table(time=X, extra=flag("", "*")), CENSORED),
    "a concentration": (table(**{"value (mg/L)": X, "censored": 1 - FAILED}), BELOW),
    "unknown counts": (table(time=X, event=FAILED, kpl=COUNTS), fj.interval(*CENSORED.core, weights=COUNTS)),
    "unknown counts in bins": (
        table(lower=EDGES[:-1], upper=EDGES[1:], k=40 * COUNTS),
        fj.interval(*BINS.core, weights=40 * COUNTS),
    ),
    "R": (table(x=X, R=COUNTS - 1), fj.progressive(X, COUNTS - 1)),
    "body weight": (table(time=X, weight=70 + COUNTS), EXACT),
    "a frequency in hertz": (table(time=X, frequency=flag(50, 60)), EXACT),
    "kelvin with no unit": (table(T=flag(398.15, 423.15), Hours__to__failure=X), EXACT),
    "an unknown entry": (table(alku=ENTRY, time=X, event=FAILED), CENSORED.truncated(ENTRY)),
    "a second end": (table(time=ENTRY, time2=X), fj.interval(ENTRY, X)),
    "start and stop": (table(start=ENTRY, stop=X, event=FAILED), CENSORED.truncated(ENTRY)),
    "start and stop as a duration": (table(start=ENTRY, stop=ENTRY + X), EXACT),
    "an error column": (table(time=X, error=COUNTS / 4), fj.fuzzify(X, absolute=COUNTS / 4)),
    "a second list": ("time,muut\n31.5,48.5\n12.25,22.5\n7.75,40.75\n64.25,\n18.5,\n", CENSORED),
    "two unknown columns": (table(p=X, q=X[::-1]), EXACT),
    "an index": (body(i=range(8), x=X), EXACT),
    "an index before triangles": (
        body(i=range(1, 9), a=X + 9, b=X + 10, c=X + 12),
        fj.triangular(X + 9, X + 10, X + 12),
    ),
    "counts with no header": (body(x=X / 100, n=COUNTS), fj.crisp(X / 100, weights=COUNTS)),
    "a flag with no header": (body(x=X, y=FAILED), CENSORED),
    "wrapped along lines": (body(**dict(zip("abcd", SORTED.reshape(-1, 4).T, strict=True))), fj.crisp(SORTED)),
    "wrapped down columns": (body(**dict(zip("ab", SORTED.reshape(2, -1), strict=True))), fj.crisp(SORTED)),
    "wrapped and unsorted": (body(**dict(zip("abcd", X.reshape(4, -1), strict=True))), EXACT),
    "wrapped and ragged": ("31.5 12.25 48.5 7.75 22.5 64.25\n18.5 40.75\n", EXACT),
    "day or month": ("start,end\n01/02/2021,05/03/2021\n02/01/2021,03/04/2021\n", fj.crisp([32, 91])),
    "a name with a comma": (table(";", time=X, **{"a, b=c": FAILED}), CENSORED),
}


def options_in(message):
    """Each piece of advice, as the keywords of `fj.read`."""
    one = r"--(?:columns|ignore|event-value|dates)[ =](?:'[^']*'|[^\s,.]+(?:,[^\s,.]+)*)"
    for advice in re.findall(rf"{one}(?: {one})*", message.replace(plan.HOW, "")):
        words = shlex.split(re.sub(r"(--[\w-]+)=", r"\1 ", advice))
        yield {flag[2:].replace("-", "_"): value for flag, value in zip(words[::2], words[1::2], strict=True)}


@pytest.mark.parametrize("name", DOUBTFUL)
def test_a_doubtful_file_asks_and_its_advice_works(name):
    text, expected = DOUBTFUL[name]
    with pytest.raises(fj.DataError) as caught:
        read(text, strict=True)
    readings = []
    for options in options_in(str(caught.value)):
        try:
            readings.append(observations(read(text, strict=True, **options)))
        except fj.DataError as error:  # a reading that these data rule out
            assert re.search("out of order|outside its truncation", str(error)), options
    assert observations(expected) in readings


def test_a_doubt_keeps_the_released_reading_and_follows_the_data_into_a_fit():
    with pytest.warns(fj.DataWarning, match="'vika'"):
        data = read(DOUBTFUL["an unknown flag"][0])
    assert observations(data) == observations(EXACT)
    fit = fj.fit(fj.Exponential, fj.fuzzify(data[1:], relative=0.1))
    assert "'vika'" in fit.warnings[0] and fj.Fit.from_json(fit.to_json()).warnings == fit.warnings
    assert not fj.fit(fj.Exponential, data, formula="vika").warnings


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (table(time=[*X, X.sum()]), "line 10 .*sum of the rows above"),
        (table(time=X, note=flag("", "pump still running")), "'note'.*censored"),
        ("Run 31.5 12.25 48.5\n7.75\n22.5\n", "line 1"),
        ("time,event\n1,1\n2,\n3,0\n", "line 3.*missing"),
        ("x\n1\n2*\n", r"line 3.*2\+"),
        ("left,right\n1,2\nNA,NA\n", "line 3"),
        ("left,right,event\n1,2,1\n3,3,0\n", "line 3.*does not fit"),
        ("entry,time\n1,2\n5,3\n", "line 3.*truncation window"),
        ("start,end\n2021-01-05,2021-01-01\n", "line 2.*before the start"),
        ("start,end\n2021-01-05,2021-02-01\n2021-01-05,\n", "line 3.*end date is missing"),
        ("lower,upper,at risk,failed\n0,1,10,3\n1,2,9,1\n2,3,5,1\n", "line 2.*next row"),
        ("|x|\n|-|\n|1|\n\n|x|\n|--|\n|2|\n", "line 5.*second table"),
    ],
    ids=lambda value: value[:25],
)
def test_a_fault_is_named_with_its_line(text, message):
    with pytest.raises(fj.DataError, match=message):
        read(text, strict=True)


def test_naming_one_role_keeps_the_others_and_the_rest_are_covariates():
    text = table(Days=X, q=FAILED, count=COUNTS, site=flag("north", "south"), weight=np.where(COUNTS > 4, "NA", "70"))
    data = read(text, columns="event=q", ignore="weight", strict=True)
    assert observations(data) == observations(fj.interval(*CENSORED.core, weights=COUNTS))
    assert (
        data.covariates["site"].tolist() == list(flag("north", "south")) and data.covariates["weight"].isna().sum() == 1
    )


FRAME = pandas.DataFrame({"time": X, "status": flag("dead", "alive"), "arm": flag("b", "a")})


def saved(write, folder):
    write(folder / "file")
    return (folder / "file").read_bytes()


def zipped(**members):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name.replace("_", "."), content)
    return file.getvalue()


def spreadsheet(rows):
    spaces = " ".join(f'xmlns:{k}="urn:oasis:names:tc:opendocument:xmlns:{k}:1.0"' for k in ("office", "table", "text"))
    content = f'<office:document-content {spaces}><office:body><office:spreadsheet><table:table table:name="a">{rows}'
    content += "</table:table></office:spreadsheet></office:body></office:document-content>"
    members = {"META-INF/manifest_xml": "<manifest/>", "content_xml": content}
    return zipped(mimetype="application/vnd.oasis.opendocument.spreadsheet", **members)


def ods_row(values, repeats=""):
    text = '<table:table-cell office:value-type="string"><text:p>{}</text:p></table:table-cell>'
    number = f'<table:table-cell {repeats} office:value-type="float" office:value="{{}}"/>'
    return "".join((text if isinstance(value, str) else number).format(value) for value in values)


CODED = FRAME.assign(status=FAILED + 1.0)
FORMATS = {
    "gzip": lambda _: gzip.compress(FRAME.to_csv(index=False).encode()),
    "bzip2": lambda _: bz2.compress(FRAME.to_json().encode()),
    "zip": lambda _: zipped(data_csv=FRAME.to_csv()),
    "Parquet": lambda _: FRAME.to_parquet(),
    "ods": lambda _: spreadsheet(
        "".join(f"<table:table-row>{ods_row(row)}</table:table-row>" for row in [FRAME, *FRAME.to_numpy()])
    ),
    "Stata": lambda folder: saved(lambda path: FRAME.astype({"status": "category"}).to_stata(path), folder),
    "SPSS": lambda folder: saved(
        lambda path: pytest.importorskip("pyreadstat").write_sav(
            CODED, str(path), variable_value_labels={"status": {1: "alive", 2: "dead"}}
        ),
        folder,
    ),
}


@pytest.mark.parametrize("name", FORMATS)
def test_a_format_gives_the_same_observations_and_covariates(name, tmp_path):
    content = FORMATS[name](tmp_path)
    data = read(content, strict=True)
    assert observations(data) == observations(CENSORED) and data.covariates["arm"].tolist() == FRAME["arm"].tolist()
    with pytest.raises(fj.DataError, match="not a readable"):
        read(content[: len(content) * 2 // 3])


def test_an_old_excel_workbook():
    book = pytest.importorskip("xlwt").Workbook()
    page = book.add_sheet("a")
    for (i, j), value in np.ndenumerate(np.array([list(FRAME), *FRAME.to_numpy()], object)):
        page.write(i, j, value)
    book.save(file := io.BytesIO())
    assert observations(read(file.getvalue(), strict=True)) == observations(CENSORED)


@pytest.mark.parametrize("convert", [lambda frame: frame, in_polars, lambda frame: frame.to_dict("list")])
def test_a_frame_follows_the_same_rules(convert):
    assert observations(fj.from_frame(convert(FRAME), strict=True)) == observations(CENSORED)
    dated = pandas.DataFrame({"start": STARTS, "end": ENDS, "q": FAILED})
    with pytest.warns(fj.DataWarning, match="'q'"):
        assert observations(fj.from_frame(convert(dated))) == observations(fj.crisp(DAYS))


def test_a_small_file_that_unpacks_to_a_huge_one_is_refused():
    row = ods_row([1.5], 'table:number-columns-repeated="16000"')
    for content in (
        gzip.compress(b"1\n" * 2**25),
        zipped(data_csv=b"1\n" * 2**25),
        spreadsheet(f'<table:table-row table:number-rows-repeated="1000000">{row}</table:table-row>'),
    ):
        with pytest.raises(fj.DataError, match="unpacks to.*limit"):
            read(content)


def long_table(*changes):
    lines = table(
        id=[f"U{i}" for i in range(800)], time=np.tile(X, 100), state=np.tile(flag("F", "S"), 100), load=range(3, 803)
    ).split("\n")
    for number, line in changes:
        lines[number - 1] = line
    return "A title\n\n" + "\n".join(lines)


@pytest.mark.parametrize(
    "change",
    [(2, "U0,31.5,F,3"), (500, ""), (500, ",,,"), (500, "U,<3,F,"), (500, "# note"), (801, "Total,24559.25,,")],
    ids=str,
)
def test_the_fast_parser_reads_as_the_slow_one_does(change, monkeypatch):
    fast = read(long_table(change), strict=True)
    monkeypatch.setattr(large, "read", lambda *_: None)
    slow = read(long_table(change), strict=True)
    assert (fast.note, observations(fast)) == (slow.note, observations(slow))
    pandas.testing.assert_frame_equal(fast.covariates, slow.covariates)


@pytest.mark.parametrize("line", ["U,3.x,F,1", "U,,F,1", "U,1", "U,1,F,2,3", "U,nan,F,1", "U,1,,1"])
def test_a_long_file_keeps_its_line_numbers(line):
    assert sheet.HEAD < 600
    with pytest.raises(fj.DataError, match="line 602"):
        read(long_table((600, line)))


def test_the_command_accounts_for_every_line_and_column(tmp_path, capsys):
    (path := tmp_path / "a.csv").write_text(
        "Run \x1b[2J 4\n\n" + table(unit=[*IDS, "Sum"], time=[*X, 246], vika=[*FAILED, ""])
    )
    assert cli.run(["read", str(path), "--json"]) == 0
    out, err = capsys.readouterr()
    found = json.loads(out)
    assert [line for run in found["lines"] for line in range(run["first"], run["last"] + 1)] == list(range(1, 13))
    assert [column["taken_as"] for column in found["columns"]] == ["covariate", "role", "covariate"]
    assert "'vika'" in found["warnings"][0] and "'vika'" in err
    assert cli.run(["read", str(path)]) == 0 and "\x1b" not in capsys.readouterr().out
    assert cli.run(["fit", str(path), "--family", "exponential", "--strict"]) == 2
    assert cli.run(["fit", str(path), "--family", "exponential", "--strict", "--formula", "vika"]) == 0


def test_the_command_fits_a_model_and_answers_at_given_covariates(tmp_path, capsys):
    (path := tmp_path / "a.csv").write_text(table(time=X, event=FAILED, gauge=[10, 20] * 4, sex=[*"ffffmmmm"]))
    line = f"fit {path} --family weibull --formula C(gauge) --formula shape=sex"
    line += " --given gauge=20,sex=m --at 30 --mean --json"
    assert cli.run(line.split()) == 0
    fit = fj.fit(fj.Weibull, fj.read(path), formula={"scale": "C(gauge)", "shape": "sex"})
    found, at = json.loads(capsys.readouterr().out)["targets"], {"gauge": 20, "sex": "m"}
    assert_allclose(
        [found["R(30)"]["low"], found["mean"]["high"]], [fit.reliability(30, at=at).low, fit.mean(at=at).high]
    )


NAMES = st.text("bfghjkmpqvz", min_size=3, max_size=6)
SPELLINGS = [
    (1, 0),
    (0, 1),
    (2, 1),
    ("yes", "no"),
    ("F", "S"),
    ("failed", "censored"),
    ("kaput", "heel"),
    ("TRUE", "FALSE"),
]


@st.composite
def layouts(draw):
    """Random observations, and a file that holds them under known or unknown names, in any order and format."""
    rng, n = np.random.default_rng(draw(st.integers(0, 2**32))), draw(st.integers(8, 30))
    x, failed, counts = np.round(100 * rng.weibull(1.5, n) + 1, 2), np.ones(n, bool), np.ones(n, int)
    columns = {draw(st.sampled_from(["time", "Life (h)", "hours to failure", "t", "Dauer"])): x}
    unclear = []
    if draw(st.booleans()):
        failed, spelling = rng.permutation(n) % 3 > 0, draw(st.sampled_from(SPELLINGS))
        if draw(st.integers(0, 4)):
            known = ["status", "outcome", *(["censored"] if spelling == (0, 1) else ["event", "failed"])]
            columns[name := draw(st.sampled_from(known) | NAMES)] = np.where(failed, *spelling)
            has_clear_codes = spelling in [("F", "S"), ("failed", "censored")]
            has_clear_header = name in ("event", "failed", "censored") and spelling not in [(2, 1), ("kaput", "heel")]
            unclear += [name] * (not (has_clear_header or (has_clear_codes and name in known)))
        else:
            columns = {name: np.where(failed, x.astype(str), [f"{v}+" for v in x]) for name in columns}
    if draw(st.booleans()):
        counts = rng.permutation(np.r_[1, 1, 4, rng.integers(1, 7, n - 3)])
        columns[name := draw(st.sampled_from(["count", "qty", "n", "Häufigkeit"]) | NAMES.map("x{}".format))] = counts
        unclear += [name] * (name not in ("count", "qty"))
    extras = {
        "id": np.arange(1, n + 1),
        "temperature": rng.choice([60, 90], n),
        "sex": rng.integers(0, 2, n),
        "note": rng.choice(["", "ok seal"], n),
    }
    columns |= {name: extras[name] for name in draw(st.sets(st.sampled_from(sorted(extras))))}
    frame = pandas.DataFrame(columns)[draw(st.permutations(sorted(columns)))]
    writers = [
        lambda: frame.to_csv(index=draw(st.booleans())),
        lambda: "Report 7\n\n" + frame.to_csv(sep="\t", index=False),
        lambda: frame.to_csv(sep=";", decimal=",", index=False),
        lambda: frame.to_json(orient="records"),
        lambda: "".join(
            f"| {' | '.join(map(str, row))} |\n"
            for row in [frame, ["---"] * len(columns), *frame.astype(str).to_numpy()]
        ),
    ]
    return draw(st.sampled_from(writers))(), fj.interval(x, np.where(failed, x, inf), weights=counts), unclear


@settings(max_examples=400)
@given(layouts())
def test_any_layout_gives_its_observations_or_a_doubt(layout):
    """A doubt must name a column whose header or codes leave its meaning open, or else a lone column's commas."""
    text, expected, unclear = layout
    try:
        found = read(text, strict=True)
    except fj.DataError as error:
        assert any(repr(name) in str(error) for name in unclear) or "one number or two columns" in str(error)
        assert "--columns" in str(error)
    else:
        assert observations(found) == observations(expected)


PIECES = [
    *",;\t|&\"'\n\n\n ()[]{}<>+-±.:=#%$*\\\0",
    "\\\\",
    "---",
    "1",
    "0",
    "2.5",
    "1,234",
    "1e999",
    "nan",
    "inf",
    "2021-02-03",
    "٣",
]
PIECES += [
    "time",
    "event",
    "left",
    "right",
    "count",
    "cause",
    "start",
    "end",
    "entry",
    "removed",
    "at risk",
    "Total",
    "F",
    "\\begin{tabular}",
]
SAMPLES = [text for text, _ in (*QUIET.values(), *DOUBTFUL.values())]


@st.composite
def damaged(draw):
    parts = re.split(r"([,\n])", draw(st.sampled_from(SAMPLES)))
    for _ in range(draw(st.integers(1, 4))):
        start = draw(st.integers(0, len(parts)))
        parts[start : start + draw(st.sampled_from([0, 1, 1, 2, 99]))] = draw(
            st.lists(st.sampled_from(PIECES), max_size=2)
        )
    return "".join(parts)


@settings(max_examples=1500)
@given(st.binary() | st.lists(st.sampled_from(PIECES), max_size=40).map("".join) | damaged())
def test_any_bytes_give_data_or_a_data_error(content):
    try:
        with warnings.catch_warnings(action="ignore", category=fj.DataWarning):
            data = read(content)
    except fj.DataError:
        return
    assert len(data) and not np.isnan(data.corners).any() and len(data.covariates) == len(data)
