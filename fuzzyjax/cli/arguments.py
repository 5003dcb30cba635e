"""The command line's grammar. It imports no JAX, so help is instant."""

import argparse
import difflib
import re
from typing import Any, NoReturn

from ..common.errors import DataError
from ..common.version import __version__

_SEARCH = "look for a higher maximum than the first: auto, always or never"

_SENSITIVITY = "refit with the flanks stretched by these factors (default: 0,0.5,1,2)"
_FAMILY = "see 'fuzzyjax families'; also such as 'cure(weibull)' or 'S(t) = exp(-(t/s)^k)'"
_MISSING = "what becomes of a row that lacks a covariate of the formula: refuse (default) or drop"


class _Parser(argparse.ArgumentParser):
    words: set[str] = set()

    def add_argument(self, *names: Any, **options: Any) -> Any:
        self.words.update(name for name in names if name.startswith("--"))
        return super().add_argument(*names, **options)

    def error(self, message: str) -> NoReturn:
        wrong = re.search(r"invalid choice: '(.*?)'|unrecognized arguments: (--[\w-]+)", message)
        near = difflib.get_close_matches(wrong[1] or wrong[2], self.words, n=1) if wrong else []
        hint = f" Did you mean {near[0]!r}?" if near else ""
        raise DataError(f"{message}.{hint} See '{self.prog} --help'")


def _numbers(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number or a list such as 1,2.5") from None


def _count(text: str) -> int | float:
    """Return a whole number, which may be written as 1e4.

    The command checks a float, and names what is wrong with it.
    """
    try:
        return int(text) if text.strip().lstrip("+-").isdecimal() else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number") from None


def _rank(text: str) -> tuple[int | float, int | float]:
    rank, _, size = text.partition("/")
    return _count(rank), _count(size or rank)


def split_assignment(text: str) -> tuple[str, str]:
    """Split the text at the first = outside all brackets, since the name of a coefficient may hold one."""
    depth = 0
    for i, character in enumerate(text):
        depth += (character in "([") - (character in ")]")
        if character == "=" and depth <= 0:
            return text[:i], text[i + 1 :]
    return text, ""


def _pair(text: str) -> tuple[str, str]:
    name, value = split_assignment(text)
    if not value:
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form NAME=VALUE")
    return name.strip(), value.strip()


def _add_data(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("data", metavar="DATA", help="a file, - for standard input, or the name of a bundled data set")
    add("--relative", type=float, metavar="S", help="turn each exact x into the triangle x ± S x")
    add("--absolute", type=float, metavar="S", help="turn each exact x into the triangle x ± S")
    add("--about", type=float, metavar="S", help="read 'about x' and '~x' as the triangle x ± S x")
    add("--words", metavar="FILE", help="your own words with their corners, as in the line short,0,1,2")
    add("--rounded", metavar="UNIT,...", help="take the exact values as rounded to one of these units")
    add("--growth", type=float, metavar="RATE", help="with a start and an end: the rate at which starts grew")
    add(
        "--seen-by", metavar="TIME", help="with a start and an end: only cases that ended by this time or date are seen"
    )
    add("--columns", action="append", help="what columns mean: a,b,c by position, or time=Days,event=Status by name")
    add("--ignore", action="append", metavar="NAME,...", help="columns that have no role, and are only covariates")
    add("--event-value", metavar="VALUE", help="the value of the flag that means failure, such as 2")
    add("--dates", metavar="ORDER", help="dmy or mdy, for dates such as 01/02/2024")
    add("--strict", action="store_true", help="make every doubt about the file an error")
    add("--sheet", help="a workbook's sheet, by name or by number from 1")
    add("--decimal", metavar="MARK", help="the decimal mark, . or ,")
    add("--encoding", help="the text encoding, such as cp1251")
    add("--json", action="store_true", help="print JSON in place of a table")


def _add_code_and_latex(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add(
        "--code",
        metavar="FILE.py",
        help="run this file, and take your own families, methods, schemes and targets from it",
    )
    add("--latex", metavar="FILE", help="write a table in a journal's form")
    add("--digits", type=_count, default=4, help="its decimals (default: 4)")
    add("--best", action="store_true", help="set its best values in bold")
    add("--caption", help="its caption")
    add("--label", help="its label")


def _add_fit(command: argparse.ArgumentParser) -> None:
    add, pairs = command.add_argument, {"type": _pair, "action": "append", "default": [], "metavar": "NAME=VALUE"}
    add("--family", required=True, help=_FAMILY)
    repeated = {"action": "append", "default": []}
    add("--formula", **repeated, help="a regression such as 'age + sex' on the time scale, or 'shape=sex' on another")
    add("--missing", default="refuse", metavar="WHAT", help=_MISSING)
    add("--given", **repeated, metavar="NAME=VALUE,...", help="the covariates for --at, --quantile, --mean and --plot")
    add("--method", default="newton", help="see 'fuzzyjax methods' (default: newton)")
    add("--option", **pairs, help="an option of the method, such as resamples=5000")
    add("--prior", **pairs, help="such as 'shape=gamma(2,0.5)' or 'scale=inverse-gamma(mean=10,variance=4)'")
    add("--loss", help="squared-error, 'linex(A)' or 'general-entropy(Q)'; or several, with commas")
    add("--fixed", **pairs, help="hold a parameter at a value")
    add("--start", **pairs, help="a starting value")
    add("--at", type=_numbers, action="extend", default=[], metavar="T", help="also give R(T) and h(T)")
    add("--quantile", type=_numbers, action="extend", default=[], metavar="P", help="also give this quantile")
    add("--mean", action="store_true", help="also give the mean lifetime")
    add("--target", **repeated, metavar="NAME", help="also give such as median, entropy, 'P(x>y)' or one from --code")
    add("--against", metavar="NAME=VALUE,...", help="compare each --target at --given with its value here")
    add(
        "--survived",
        type=float,
        metavar="AGE",
        help="give R, quantiles, the mean and predictions for units of this age",
    )
    add("--predict", type=_rank, **repeated, metavar="K/M", help="predict failure K among M units; 1 is one lifetime")
    add("--forecast", type=_numbers, action="extend", default=[], metavar="T", help="the survivors' failures in T more")
    add("--samples", metavar="COLUMN", help="fit a sample for each value of this column")
    add("--shared", metavar="NAME,...", help="the parameters that those samples have in common")
    add("--records", metavar="KIND", help="take the rows as upper or lower records")
    add("--rank", metavar="COLUMN", help="take them as a ranked set sample with these ranks")
    add("--set-size", type=_count, metavar="M", help="the size of its sets")
    add("--sensitivity", type=_numbers, nargs="?", const=[0, 0.5, 1, 2], metavar="W,...", help=_SENSITIVITY)
    add("--sensitivity-plot", metavar="FILE", help="draw that as PNG, PDF or SVG")
    add("--gof", action="store_true", help="test the fit by Kolmogorov-Smirnov, Cramér-von Mises and Anderson-Darling")
    add("--resamples", type=_count, default=999, metavar="N", help="behind the p-values of --gof (default: 999)")
    add("--robust", action="store_true", help="give sandwich standard errors")
    add("--cluster", metavar="COLUMN", help="give them for rows that are dependent within the values of this column")
    add("--level", type=float, default=0.95, help="the level of the intervals (default: 0.95)")
    add("--interval", metavar="KIND", help="log, wald, profile, percentile, bca, bootstrap-t, hpd or equal-tailed")
    add("--seed", type=_count, default=0, help="the seed of the bootstrap and the samplers")
    add("--search", default="auto", metavar="WHEN", help=f"{_SEARCH} (default: auto)")
    add("--plot", metavar="FILE", help="write an overview as PNG, PDF or SVG")
    add("--save", metavar="FILE", help="write the whole fit as JSON, for fj.Fit.from_json")
    add("--probability-plot", metavar="FILE", help="write the fit on probability paper as PNG, PDF or SVG")
    _add_code_and_latex(command)
    _add_data(command)


def parser() -> argparse.ArgumentParser:
    top = _Parser(
        prog="fuzzyjax", description="Lifetime distributions from imprecise observations.", allow_abbrev=False
    )
    top.epilog = "example: fuzzyjax fit batteries --family gamma"
    top.add_argument("--version", action="version", version=f"fuzzyjax {__version__}")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str, example: str, module: str | None = None) -> argparse.ArgumentParser:
        top.words.add(name)
        layout = {"formatter_class": argparse.RawDescriptionHelpFormatter, "allow_abbrev": False}
        epilog = f"example:\n  fuzzyjax {name} {example}".rstrip()
        made = commands.add_parser(name, help=summary, description=summary, epilog=epilog, **layout)
        made.set_defaults(module=module or name)
        return made

    _add_fit(command("fit", "fit a family to a data set", "poison --family burr-xii --relative 0.05 --at 0.5"))

    _add_data(command("read", "show how each line and column of a file is taken", "lifetimes.csv --strict"))
    compare = command(
        "compare", "rank families by AIC or another criterion", "batteries --families gamma,weibull,log-normal"
    )
    compare.add_argument("--families", help="names, separated by commas (default: all)")
    compare.add_argument("--criteria", help="some of aic, aicc, bic, hqic, ks, cvm and ad (default: aic,bic)")
    compare.add_argument("--by", default="aic", help="the criterion to rank by (default: aic)")
    _add_code_and_latex(compare)
    compare.add_argument("--formula", help="a regression such as 'age + sex' on each family's time scale")
    compare.add_argument("--missing", default="refuse", metavar="WHAT", help=_MISSING)
    _add_data(compare)

    simulate = command("simulate", "run, resume or extend a simulation study", "study.toml --out runs/study")
    add = simulate.add_argument
    add("study", metavar="STUDY.toml", help="the study file")
    add("--out", metavar="DIR", help="the folder that keeps the estimates; without one nothing is kept")
    add("--replications", type=_count, metavar="N", help="in place of the file's number")
    add("--search", metavar="WHEN", help=f"{_SEARCH} (default: as in the file)")
    add("--keep", metavar="WHAT", help="estimates, or only summaries for a very long study (default: as in the file)")
    add("--scheduler", metavar="ADDRESS", help="run on the Dask scheduler at this address")
    add("--measures", help="the measures to print, separated by commas")
    add("--table", action="append", default=[], metavar="FILE", help="write the summary as .csv, .md or .tex")
    add("--plot", metavar="FILE", help="write bias, MSE and coverage against n as PNG, PDF or SVG")
    _add_code_and_latex(simulate)

    device = command("device", "check a GPU's results against the CPU's, and time both", "--replications 200000")
    fewer = "that the CPU fits by newton, and fewer by a costlier method (default: 100,000)"
    device.add_argument("--replications", type=_count, default=100_000, metavar="N", help=fewer)
    device.add_argument("--method", action="append", default=[], help="check only this one; may be repeated")

    add = command(
        "check", "give a verdict on each equation of a manuscript", "paper.tex --html report.html"
    ).add_argument
    add("file", metavar="FILE", help="LaTeX or Markdown; or a .py file, which is run, with fj.check_derivative in it")
    add("--html", metavar="FILE", help="write a report with the mathematics rendered")
    add("--json", action="store_true", help="print JSON in place of the list")
    add("--family", help="the distribution, if the manuscript prints none of its functions")
    pairs = {"type": _pair, "action": "append", "default": []}
    add("--symbol", **pairs, metavar="SYMBOL=NAME", help="the family's name for a symbol, such as rho=shape")
    add("--over", **pairs, metavar="SYMBOL=LOW,HIGH", help="the range in which to try a symbol")

    summary = "write a family's log-likelihood and its derivatives"
    add = command("derive", summary, "--family weibull --observed fuzzy --order 3 --as r").add_argument
    add("--family", required=True, help=_FAMILY)
    add("--observed", default="exact", metavar="KIND", help="exact (default), censored or fuzzy")
    add("--order", type=_count, default=2, metavar="N", help="the highest derivative, up to 3 (default: 2)")
    add(
        "--as",
        dest="language",
        default="latex",
        type=str.lower,
        choices=("latex", "r", "python"),
        help="(default: latex)",
    )
    add("--code", metavar="FILE.py", help="run this file, and take your own families from it")

    for name, what in (("families", "families"), ("methods", "estimation methods"), ("datasets", "bundled data sets")):
        command(name, f"list the {what}", "", "lists")
    return top
