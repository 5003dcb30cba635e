import io
import json
import signal
import subprocess
import sys

import pytest
from numpy.testing import assert_allclose
from samples import STUDY_FILE, study

import fuzzyjax as fj
from fuzzyjax import cli
from fuzzyjax.estimators import METHODS


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(line, stdin=""):
        monkeypatch.setattr(sys, "stdin", io.StringIO(stdin))
        try:
            code = cli.run(line.split())
        except SystemExit as stop:
            code = stop.code
        return code, *capsys.readouterr()

    return run


def test_fit_prints_json_and_saves_the_fit_and_a_picture(run, tmp_path):
    code, out, _ = run("fit batteries --family gamma --json --at 100 --save fit.json --plot fit.png")
    found = json.loads(out)
    assert code == 0 and found["n"] == 30
    assert_allclose([*found["params"].values(), found["loglik"]], [10.642085, 13.957219, -49.926118], rtol=1e-6)
    assert found["targets"]["R(100)"]["estimate"] == fj.Fit.from_json("fit.json").reliability(100).estimate
    assert (tmp_path / "fit.png").read_bytes().startswith(b"\x89PNG")


def test_fit_takes_standard_input_a_prior_and_a_loss(run):
    line = "fit - --family exponential --method quadrature --prior rate=gamma(2,3) --loss general-entropy(1) --json"
    code, out, _ = run(line, "1, 2, 3, 4")
    assert code == 0
    assert_allclose(json.loads(out)["params"]["rate"], (2 + 4 - 1) / (3 + 10))


@pytest.mark.parametrize(
    ("line", "stdin", "code", "message"),
    [
        ("fit - --family weibull", "10, 10, 10", 1, "no maximum"),
        ("fit - --family weibull", "a,b,c\n1,2,3\n3,2,1\n", 2, "line 3 (data row 2): the corners are out of order"),
        ("fit bateries --family gamma", "", 2, "Did you mean 'batteries'"),
        ("fit batteries --family gama", "", 2, "Did you mean 'gamma'"),
        ("fit batteries --family gamma --jsn", "", 2, "Did you mean '--json'"),
        ("fit batteries --family gamma --plot none/a.png", "", 2, "folder does not exist"),
        ("fit batteries --family gamma --relative 0.1", "", 2, "have none"),
        ("fti batteries", "", 2, "Did you mean 'fit'"),
        ("simulate none.toml", "", 2, "cannot be read"),
    ],
)
def test_a_failure_has_its_exit_code_and_one_line(run, line, stdin, code, message):
    found, out, err = run(line, stdin)
    assert (found, out, err.count("\n")) == (code, "", 1)
    assert message in err


def test_compare_lists_failures_with_their_reason(run):
    code, out, _ = run("compare - --families weibull,exponential", "10, 10, 10")
    assert code == 0 and "rate 0.1" in out and "weibull failed: no maximum" in out


def test_simulate_writes_its_folder_tables_and_plot(run, tmp_path):
    (tmp_path / "study.toml").write_text(STUDY_FILE)
    code, out, err = run("simulate study.toml --out out --table out/table.tex --plot plot.svg")
    assert (code, out.strip(), err) == (0, repr(study()), "")
    assert (tmp_path / "out/table.tex").read_text() == fj.load_study("out").to_latex()
    assert "<svg" in (tmp_path / "plot.svg").read_text()


def test_check_gives_each_verdict_and_exits_1_on_a_mismatch(run, tmp_path):
    claim = "fj.check_derivative(lambda x: {} * x, lambda x: x * x, 'x', dict(x=(1, 2)), name='({})')\n"
    for factors, code, text in (([2], 0, "1 of 1"), ([2, -2], 1, "(-2): off by a sign"), ([], 2, "checks nothing")):
        (tmp_path / "f.py").write_text("import fuzzyjax as fj\n" + "".join(claim.format(k, k) for k in factors))
        found, out, err = run("check f.py")
        assert found == code and text in out + err


def test_help_version_and_lists(run):
    for command in ("fit", "compare", "read", "simulate", "device", "check", "families", "methods", "datasets"):
        assert f"example:\n  fuzzyjax {command}" in run(f"{command} --help")[1]
    assert run("--version")[1] == f"fuzzyjax {fj.__version__}\n"
    assert "inverse-lindley" in run("families")[1]
    assert all(name in run("methods")[1] for name in METHODS)
    assert "Bjerkedal" in run("datasets")[1]


def test_ctrl_c_ends_cleanly(tmp_path):
    (tmp_path / "slow.py").write_text("import time\nprint('ready', flush=True)\nwhile True: time.sleep(0.1)\n")
    code = "import signal, sys, fuzzyjax.cli as c; signal.signal(2, signal.default_int_handler); sys.exit(c.main())"
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", code, "check", tmp_path / "slow.py"], **pipes) as child:
        child.stdout.readline()
        child.send_signal(signal.SIGINT)
        assert (child.communicate()[1], child.returncode) == ("fuzzyjax: interrupted\n", 130)
