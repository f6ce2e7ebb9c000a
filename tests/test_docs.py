"""The docs' examples run, their configs are valid, and their links lead somewhere."""

import re

import pytest
from matplotlib import pyplot

from docs.site.examples import pieces
from ivlab.artifacts.project import default_config
from tests.support import ROOT, checked_config

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]

# These only put files from the top of the repository on the site.
INCLUDING_PAGES = ("index.md", "contributing.md")

# The tutorials take minutes. `make site` and `make test-wheel` run them.
PAGES_WITH_EXAMPLES = [
    page for page in PAGES if "```python" in page.read_text() and page.parent.name != "tutorials"
]


def blocks(language):
    return [
        pytest.param(block, id=page.name)
        for page in PAGES
        for block in re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)
    ]


@pytest.mark.filterwarnings("ignore::ivlab.IvlabWarning")
@pytest.mark.parametrize("page", PAGES_WITH_EXAMPLES, ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    variables = {"__name__": "__main__"}

    for piece in pieces(page.read_text()):
        if piece.action == "save":
            (tmp_path / piece.file_name).write_text(piece.code)
        elif piece.action == "python":
            exec(piece.code, variables)

    pyplot.close("all")
    printed = capsys.readouterr().out
    assert re.search(r"\d", printed)
    assert "NaN" not in printed


@pytest.mark.parametrize("text", blocks("yaml"))
def test_a_config_is_valid(text):
    assert checked_config(text) != default_config()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]+)#?([^)]*)\)", page.read_text()):
        target = page.parent / file
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text).replace(" ", "-") for text in headings]


def test_the_readme_and_the_site_list_every_page():
    readme = PAGES[0].read_text()
    contents = (ROOT / "docs/index.md").read_text().splitlines()

    for page in PAGES[1:]:
        name = page.relative_to(ROOT / "docs")
        if page.name not in INCLUDING_PAGES:
            assert f"(docs/{name}" in readme
            assert str(name.with_suffix("")) in contents
