import pytest

from ivlab.pipeline.audit.code_digest import code_digest, look_again
from ivlab.simulations.definition import code_of

FILES = {
    "mine.py": "import shared\nfrom tools.inner import twice\nSCALE = 1\n"
    "def helper(): return 1\ndef used(data): return twice(helper())\ndef other(data): return 2\n",
    "shared.py": "def unused(): return 3\nOFFSET = 4\n",
    "tools/__init__.py": "FLAG = 5\n",
    "tools/inner.py": "from . import deep\ndef twice(x): return 2 * deep.same(x)\n",
    "tools/deep.py": "def same(x): return x + 0\n",
    "apart.py": "X = 6\n",
}


@pytest.mark.parametrize(
    ("file", "old", "new", "counts"),
    [
        ("mine.py", "SCALE = 1", "SCALE = 2", True),
        ("mine.py", "return 1", "return 7", True),
        ("shared.py", "4", "7", True),
        ("tools/__init__.py", "5", "7", True),
        ("tools/deep.py", "0", "7", True),
        ("mine.py", "return 2", "return 7", False),
        ("mine.py", "SCALE = 1", "SCALE  =  1  # a comment", False),
        ("shared.py", "3", "7", False),
        ("apart.py", "6", "7", False),
    ],
)
@pytest.mark.parametrize("indirect", [False, True])
def test_an_edit_counts_if_the_function_can_reach_it(tmp_path, file, old, new, counts, indirect):
    (tmp_path / "tools").mkdir()
    ending = "TABLE = globals()\n" if indirect else ""
    for name, text in FILES.items():
        (tmp_path / name).write_text(text + ending)
    before = code_digest([f"{tmp_path}/mine.py:used"])
    (tmp_path / file).write_text((tmp_path / file).read_text().replace(old, new))
    look_again()
    counts = counts or (indirect and file != "apart.py" and "#" not in new)
    assert (code_digest([f"{tmp_path}/mine.py:used"]) != before) == counts


def test_what_an_estimator_borrows_from_a_design_in_another_folder_counts(tmp_path):
    design = tmp_path / "design.py"
    mine = tmp_path / "estimators/mine.py"
    mine.parent.mkdir()
    design.write_text("def draw(rng): pass\ndef lent(): return 1\n")
    mine.write_text("from design import lent\ndef fit(data): return lent()\n")
    code = [f"{design}:draw", f"{mine}:fit"]
    before = code_digest(code)
    design.write_text(design.read_text().replace("1", "2"))
    look_again()
    assert code_digest(code) != before


def changes_the_digest(folder, before, after):
    """Whether an edit to a design's file redoes the estimator `fit`."""
    digests = []
    for text in (before, after):
        (folder / "design.py").write_text("def draw(rng): pass\n" + text)
        look_again()
        digests.append(code_digest(code_of(str(folder / "design.py"), {"function": "fit"})))
    return digests[0] != digests[1]


@pytest.mark.parametrize(
    ("template", "counts"),
    [
        ("def bend(x): return {}\ndef fit(data): return ols('y ~ bend(x) - 1', data)", True),
        ("from numpy import mean{} as m\ndef fit(data): return m(data)", True),
        ("from numpy import m, other{}\ndef fit(data): return m(data)", False),
        ("from library{} import *\ndef fit(data): return m(data)", True),
        ("def truth(): return {}\ndef fit(data): return 0", False),
        ("def truth(): return {}\ndef fit(data): return truth()", True),
        ("def truth(): return {}\ndef fit(data, at): return 0", True),
        ("def truth(data): return {}\ndef fit(data): return 0", True),
    ],
)
def test_formulas_imports_and_the_truth_count_where_they_can_matter(tmp_path, template, counts):
    assert changes_the_digest(tmp_path, template.format(1), template.format(2)) == counts


def test_another_estimators_imports_do_not_count(tmp_path):
    (tmp_path / "theirs.py").write_text("import scipy\ndef other(data): return scipy\n")
    fit = "def fit(data): return 0\n"
    imports = "import sys, statistics\nfrom theirs import other\nfrom ivlab import sieve_iv\n"
    assert not changes_the_digest(tmp_path, fit, imports + fit)
