import io
import json
import shlex
import subprocess
import sys
from xml.etree import ElementTree

import pandas as pd
import pytest
from linearmodels import IV2SLS
from linearmodels.datasets import card
from numpy.testing import assert_allclose

import ivlab
from ivlab.cli.estimate import METHODS
from ivlab.cli.main import main
from tests.support import ENGEL, ODD_NAMES

FLAGS = [f"--{role}={name}" for role, name in ENGEL.items()]
SCHOOLING = ["--y", "lwage", "--x", "educ", "--z", "nearc4"]
CONTROLS = ["exper", "black", "south", "smsa"]


@pytest.fixture
def run(capsys):
    def command(*arguments, status=0):
        try:
            code = main(list(map(str, arguments)))
        except SystemExit as stop:
            code = stop.code
        printed = capsys.readouterr()
        assert code == status, printed.err
        return printed

    return command


@pytest.fixture(scope="module")
def file(simulated, tmp_path_factory):
    path = tmp_path_factory.mktemp("files") / "households.csv"
    simulated.assign(note=["1"] * 1499 + ["see above"]).to_csv(path, index=False)
    return path


@pytest.fixture(scope="module", params=["dta", "xlsx"])
def schooling(request, tmp_path_factory):
    data, path = card.load(), tmp_path_factory.mktemp("card") / f"card.{request.param}"
    data = data[["lwage", "educ", "nearc4", "IQ", *CONTROLS]].assign(college=1 * (data.educ > 12))
    data.to_stata(path) if request.param == "dta" else data.to_excel(path)
    return path


@pytest.mark.parametrize(
    ("command", "flags", "arguments"),
    [
        ("penalized", "--absorb nkids --weights fuel", {"absorb": "nkids", "weights": "fuel"}),
        ("sieve", "--controls nkids --x-segments 2", {"controls": "nkids", "x_segments": 2}),
        ("spline", "--penalty 0.1 --no-standardize", {"penalty": 0.1, "standardize": False}),
        ("spectral", "--scheme cutoff --penalty cv5", {"scheme": "cutoff", "penalty": "cv5"}),
        (
            "linear",
            "--controls nkids --estimator ujive",
            {"controls": "nkids", "estimator": "ujive"},
        ),
        ("linear", "--controls C(nkids),I(fuel**2)", {"controls": ["C(nkids)", "I(fuel**2)"]}),
        ("two-step", "--controls nkids,fuel", {"controls": ["nkids", "fuel"]}),
    ],
)
def test_a_command_equals_its_function(run, file, simulated, tmp_path, command, flags, arguments):
    expected = getattr(ivlab, METHODS[command])(simulated, **ENGEL, **arguments)
    words = [command, file, *FLAGS, *flags.split()]
    assert run(*words, "--plot", tmp_path / "plot.png").out == expected.summary() + "\n"
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")
    as_csv = pd.read_csv(io.StringIO(run(*words, "--format", "csv").out))
    record = json.loads(run(*words, "--format", "json").out, parse_constant=pytest.fail)
    frame = expected.to_frame()
    for found in (as_csv, pd.DataFrame(record["results"])):
        pd.testing.assert_frame_equal(found, frame, check_dtype=False)


def test_frequency_weights_are_a_flag(run, simulated, tmp_path):
    data = simulated.eval("count = 1 + nkids")
    data.to_csv(path := tmp_path / "counts.csv", index=False)
    flags = "--weights count --weights-type frequency --format json"
    record = json.loads(run("linear", path, *FLAGS, *flags.split()).out)

    repeated = ivlab.linear_iv(data.loc[data.index.repeat(data["count"])], **ENGEL)
    assert_allclose(pd.DataFrame(record["results"]).std_error, repeated.std_errors)
    assert "frequency weight" in record["choices"][0]


def test_a_withheld_statistic_comes_with_its_reason(run, file):
    words = ["linear", file, *FLAGS, "--z", "fuel", "leisure", "--clusters", "nkids"]
    record = json.loads(run(*words, "--format", "json").out, parse_constant=pytest.fail)
    assert record["specification_test"]["p_value"] is None
    assert any(reason.startswith("Hansen's J is withheld") for reason in record["withheld"])

    words = ["sensitivity", file, *FLAGS, "--clusters", "nkids", "--at", 5]
    words += ["--curvature", 0.2, "--tau", 0.05]
    assert "nan" not in run(*words, "--falls", 5, 6).out.lower()
    table = pd.read_csv(io.StringIO(run(*words, "--format", "csv").out))
    assert table.ci_lower.isna().all()
    assert "clusters" in table.withheld[0]


def test_filters_points_and_breakdown_values(run, file, simulated):
    flags = "--curvature 0.2 --tau 0.05 --at 5,6 --falls 5 6 --format json --where nkids==1"
    flags += " --value-range 0 1"
    record = json.loads(run("sensitivity", file, *FLAGS, *flags.split()).out)
    bounds = ivlab.sensitivity_bounds(
        simulated.query("nkids == 1"), curvature=0.2, tau=0.05, value_range=(0, 1), **ENGEL
    )
    assert_allclose(pd.DataFrame(record["results"]), bounds.to_frame([5, 6], level=0.95))
    limit = bounds.breakdown([5, 6], [1, -1], level=0.95)
    assert record["breakdown"][0]["ci_lower"] == pytest.approx(limit)
    assert record["breakdown"][0]["b"] == pytest.approx(bounds.breakdown([5, 6], [1, -1]))


def test_an_empty_estimate_is_no_dead_end(run, file):
    words = ["sensitivity", file, *FLAGS, "--curvature", 0.05, "--b", 0, "--at", 5, "--format"]
    record = json.loads(run(*words, "json").out)
    (row,) = record["results"]
    assert (record["empty"], row["lower"]) == (True, None)
    assert row["ci_lower"] < row["ci_upper"]
    assert "No curve fits exactly" in run(*words, "csv").err


def test_the_sieve_takes_several_regressors(run, simulated, tmp_path):
    data = simulated.eval("nkids = nkids - 1")
    data.to_csv(path := tmp_path / "two.csv", index=False)
    model = {"y": "food", "x": ["nkids", "logexp"], "z": ["nkids", "logwages"], "basis": "tensor"}
    words = "--y food --x nkids logexp --z nkids,logwages --basis tensor --format csv"
    words = ["sieve", path, *words.split()]
    found = run(*words, "--wrt", "LogExp", "--at", "-1,5", "0,6").out
    expected = ivlab.sieve_iv(data, **model).to_frame([[-1, 5], [0, 6]], 1, wrt="logexp")
    assert_allclose(pd.read_csv(io.StringIO(found)), expected)
    assert "nkids,logexp" in run(*words, "--at", "0,5,0", "6", status=1).err
    assert "--wrt" in run(*words, "--derivative", 1, status=1).err


@pytest.mark.parametrize("command", METHODS)
def test_the_example_in_the_help_works(run, command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    line = run(command, "--example").out
    assert line == run(command, "--example").out
    assert f"example:\n  {line}" in run(command, "--help").out
    assert run(*shlex.split(line)[1:]).out


def test_the_example_overwrites_nothing(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "engel_simulated.csv").write_text("mine")
    assert "is not the example" in run("sieve", "--example", status=1).err
    assert (tmp_path / "engel_simulated.csv").read_text() == "mine"


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--y fod", "Did you mean 'food'"),
        ("--controls note", "Row 1501, column 'note' holds 'see above'.*--missing"),
        ("--controls logwages", "collinear"),
        ("--at 99", "outside the range"),
        ("--at five", "finite number"),
        ("--where nkids=1", "--where: "),
        ("--where nkids>7", "no row satisfies"),
        ("--plot curve.doc", "must end in"),
        ("--x-degree -1", "at least 0"),
    ],
)
def test_bad_input_is_one_line_on_standard_error(run, file, flags, message):
    printed = run("sieve", file, *FLAGS, *flags.split(), status=1)
    assert printed.out == ""
    assert pd.Series(printed.err.splitlines()).str.contains(message).to_list() == [True]


def test_the_installed_command_shows_no_traceback_and_starts_light():
    def python(*arguments):
        return subprocess.run([sys.executable, *arguments], capture_output=True, text=True)

    done = python("-m", "ivlab", "spline", "nowhere.csv", *FLAGS)
    assert (done.returncode, done.stdout) == (1, "")
    assert done.stderr == "ivlab: error: Cannot read nowhere.csv: No such file or directory.\n"
    assert "numpy" not in python("-X", "importtime", "-m", "ivlab", "--help").stderr


def test_odd_names_stay_text(run, simulated, tmp_path):
    path, (y, x, z, control) = tmp_path / "odd.csv", ODD_NAMES.values()
    simulated.rename(columns=ODD_NAMES).to_csv(path, index=False)
    words = ["two-step", path, "--y", y, "--x", x, "--z", z, "--controls", control]
    assert all(name in run(*words, "--plot", tmp_path / "plot.svg").out for name in (y, x, z))
    tags = {element.tag for element in ElementTree.parse(tmp_path / "plot.svg").iter()}
    assert not any(tag.endswith("script") for tag in tags)
    terms = pd.read_csv(io.StringIO(run(*words, "--format", "csv").out)).term
    assert terms.to_list() == ["intercept", control, f"'{x}"]


def test_on_cards_data_each_method_answers_or_says_why_not(run, schooling):
    def results(command, *flags):
        printed = run(command, schooling, *flags, "--format", "json")
        return pd.DataFrame(json.loads(printed.out)["results"]), printed.err

    data, controlled = card.load(), [*SCHOOLING, "--controls", *CONTROLS]
    iv = IV2SLS(data.lwage, data[CONTROLS].assign(one=1), data.educ, data.nearc4).fit().params.educ
    assert results("two-step", *controlled)[0].estimate.iloc[-1] == pytest.approx(iv)
    assert "takes 2 distinct values" in run("sieve", schooling, *controlled, status=1).err
    slopes, _ = results("sieve", *controlled, "--x-degree", 1, "--derivative", 1, "--at", 12)
    assert slopes.estimate[0] == pytest.approx(iv)
    slopes, warning = results("spline", *SCHOOLING, "--derivative", 1)
    assert slopes.estimate.between(0.18, 0.19).all()
    assert "binary" in warning
    assert "identifies only" in results("spectral", *SCHOOLING)[1]
    bounds, _ = results("sensitivity", *SCHOOLING, "--curvature", 0.01, "--tau", 0.01, "--at", 12)
    assert 5.8 < bounds.lower[0] < bounds.upper[0] < 6.4
    model = [
        "--y",
        "lwage",
        "--propensity",
        "nearc4",
        "--m0",
        "u",
        "--m1",
        "u",
        "--ivlike",
        "{}|nearc4",
    ]
    assert (
        "must be 0 or 1"
        in run("mte", schooling, "--d", "educ", *(w.format("educ") for w in model), status=1).err
    )
    late = ["--d", "college", "--target", "late", "--start", "nearc4=0", "--end", "nearc4=1"]
    bounds, _ = results("mte", *late, *(word.format("college") for word in model))
    wald = data.lwage.cov(data.nearc4) / (1.0 * (data.educ > 12)).cov(data.nearc4)
    assert_allclose(bounds[["lower", "upper"]], wald, atol=1e-6)
