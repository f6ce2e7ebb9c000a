"""Configs are read as they are meant, and one that is too large is refused."""

import pytest
import yaml

from ivlab.artifacts.plain_yaml import read_yaml, write_yaml
from ivlab.artifacts.project import PROJECT, default_config, load_yaml
from ivlab.errors import InputError
from ivlab.pipeline.config.run import Run
from ivlab.pipeline.config.schema import load_config, read_overrides, validate


def settings_of(tmp_path, text):
    path = tmp_path / "mine.yaml"
    path.write_text(text)
    return Run.given([path], {}).over(default_config())


@pytest.mark.parametrize(
    ("text", "meant"),
    [
        ("[010, 08, -012]", [10, 8, -12]),
        ("[1:30, 1:30.5, 2020-01-01, =]", ["1:30", "1:30.5", "2020-01-01", "="]),
        ("[-.5, +.5]", [-0.5, 0.5]),
        ("[NO, SE]", ["NO", "SE"]),
        ("{on: 1, no: 2, 010: 3, 1.10: 4}", {"on": 1, "no": 2, "010": 3, "1.10": 4}),
    ],
)
def test_values_that_yaml_1_1_changes(text, meant):
    assert repr(read_yaml(text, "test")) == repr(meant)


@pytest.mark.parametrize(
    "text",
    [
        "[yes, no, On, OFF, true, ~, 1_000, 1_0.5, 1.0e-3, 0x10, .inf, '010', !!str 5, !!float 1]",
        "[no, increasing]",
        "{a: &a {p: 1, q: 2}, b: &b {<<: *a, q: 3}, c: {<<: [*b, {r: 4, p: 5}], s: *a}}",
        (PROJECT / "config/config.yaml").read_text(),
    ],
    ids=["spellings", "mixed list", "merges", "defaults"],
)
def test_released_spellings_keep_their_meaning(text):
    assert repr(read_yaml(text, "test")) == repr(yaml.safe_load(text))


def test_what_an_archive_writes_is_read_back():
    settings = {"on": ["08", "010", "-.5", "NO", "1:30", "SE", 8, -0.5, False, None]}
    assert repr(read_yaml(write_yaml(settings), "test")) == repr(settings)


def test_a_doubtful_value_is_reported():
    doubts = []
    read_yaml("a: [yes, no]\nb: [en, no]\nc: NO\nd: [100,200, 1,000]", "test", doubts=doubts)
    assert [doubt.partition(".")[0] for doubt in doubts] == [
        "test, line 2: no is read as false",
        "test, line 3: NO is read as false",
        "test, line 4: 1,000 is read as two numbers",
    ]


def test_names_stay_as_written_in_a_file_and_in_an_override(tmp_path):
    study = "{s: {file: a, y: no, x: 010, z: [on, 1.10, 1_0], read: {missing: [NULL, -9]}}}"
    (tmp_path / "a.yaml").write_text(f"studies: {study}")

    config = load_config(tmp_path / "a.yaml")

    read = {"missing": ["NULL", -9]}
    meant = {"file": "a", "y": "no", "x": "010", "z": ["on", "1.10", "1_0"], "read": read}
    assert config == {"studies": {"s": meant}}
    assert read_overrides([f"studies={study}"]) == [config]


def test_an_override_that_is_not_utf_8_is_refused_by_name():
    with pytest.raises(InputError, match=r"caf.*csv.* is not UTF-8"):
        read_overrides(["studies={s: {file: caf\udce9.csv}}"])


def test_only_a_methods_columns_are_text(tmp_path):
    estimators = "{a: {method: linear, x: on}, b: {function: f, x: on}}"
    config = settings_of(tmp_path, f"simulations: {{s: {{estimators: {estimators}}}}}")
    assert [spec["x"] for spec in config["simulations"]["s"]["estimators"].values()] == ["on", True]


def chained_aliases(template):
    lines = [f"a{k + 1}: &a{k + 1} " + template.replace("*", f"*a{k}") for k in range(60)]
    return "\n".join(["a0: &a0 {k: 1}", *lines])


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("a: 1\nb: 2\n'a': 3", "'a' on line 3 repeats the one on line 1"),
        ("a: {<<: {b: 1, b: 2}}", "'b' on line 1 repeats"),
        ("a: &a {b: [*a]}", "within itself"),
        (chained_aliases("[*, *, *]"), "500,000 values"),
        (chained_aliases("{<<: [*, *]}"), "500,000 values"),
        (chained_aliases("[*]"), "50 levels"),
        ("a: " + "[" * 10**5, "nesting"),
        ("a: " + "9" * 5000, "cannot be read as int"),
        ("a: !!set {b}", "plain data"),
    ],
    ids=range(9),
)
def test_unsound_yaml_is_refused(tmp_path, text, complaint):
    (tmp_path / "a.yaml").write_text(text)
    with pytest.raises(InputError, match=complaint):
        load_yaml(tmp_path / "a.yaml")


SIMULATION = "simulations: {s: {design: d.py, estimators: {m: {function: f}}, %s}}"
WIDE_GRID = {f"k{key}": list(range(10)) for key in range(12)}


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        (SIMULATION % "replications: 1e12", "1,000,000,000,000 replications"),
        (SIMULATION % f"replications: 2, grid: {WIDE_GRID}", "1,000,000,000,000 cells"),
        ("beyhum: {table1: {replications: 1e9}}", "1,000,000,000 replications"),
        ("beyhum: {table1: {replications: 1e6, chunk_size: 1}}", "1,000,000 jobs"),
        ("deaner: {x_points: 1e9}", "maximum"),
    ],
    ids=range(5),
)
def test_an_absurd_size_is_refused(tmp_path, text, complaint):
    with pytest.raises(InputError, match=complaint):
        validate(settings_of(tmp_path, text))
