"""Makes a notebook of a Markdown page, so that the site shows what its examples really give.

A page stays plain Markdown, and reads well in the repository. Its fenced blocks mean this:

    python              It is run. The blocks of one page share their variables and their folder.
    sh                  It is run in a tutorial, and only shown on any other page.
    "# File: NAME"      A block of any language with this first line is saved under that name.
    anything else       It is only shown.

A comment of the form <!-- Figure: PATH --> shows a picture that the examples before it wrote.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

FENCED_BLOCK = re.compile(r"^```(\w+)\n(.*?)^```\n?", flags=re.DOTALL | re.MULTILINE)
FILE_HEADER = re.compile(r"# File: (\S+)\n")
FIGURE_COMMENT = re.compile(r"<!-- Figure: (\S+) -->")
TUTORIAL_TITLE = "# Tutorial"

# Two of the site's pages are files at the top of the repository.
MOVED_PAGES = {"../README.md": "index.md", "../CONTRIBUTING.md": "contributing.md"}
PLACEHOLDER = re.compile(r"On the site, this page is \[(\S+)\]\(\S+\)\.\n")
RELATIVE_LINK = re.compile(r"\]\((?!https?:|#)")
REPOSITORY = Path(__file__).parents[2]

# Run before a page's examples. A plot shows as its picture alone, and a warning as its message.
PREPARATION = """
import subprocess
import warnings


def _run_in_a_shell(script):
    command = ["bash", "-e", "-c", f"exec 2>&1; {script}"]
    process = subprocess.run(command, capture_output=True, text=True)
    if process.returncode:
        raise RuntimeError(process.stdout)
    print(process.stdout, end="")


_display = get_ipython().display_formatter.ipython_display_formatter
_display.for_type_by_name("matplotlib.axes._axes", "Axes", lambda axes: None)
_display.for_type_by_name("matplotlib.legend", "Legend", lambda legend: None)
warnings.formatwarning = lambda message, category, *_: f"{category.__name__}: {message}\\n"
"""


class Piece(NamedTuple):
    """A stretch of a page.

    Attributes:
        markdown: The stretch as it is written.
        action: "python", "sh" or "save" for a block that does something, and else "show".
        code: The block without its fences.
    """

    markdown: str
    action: str = "show"
    code: str = ""

    @property
    def file_name(self) -> str:
        """The name under which a block is saved."""
        return self.code.splitlines()[0].removeprefix("# File: ")


def pieces(page: str) -> Iterator[Piece]:
    """The page, cut before and after each block that does something."""
    start = 0
    for block in FENCED_BLOCK.finditer(page):
        language, code = block.groups()

        if FILE_HEADER.match(code):
            action = "save"
        elif language == "python" or (language == "sh" and page.startswith(TUTORIAL_TITLE)):
            action = language
        else:
            continue

        yield Piece(page[start : block.start()])
        yield Piece(block[0], action, code)
        start = block.end()

    yield Piece(page[start:])


def _file_from_the_top(placeholder: re.Match[str]) -> str:
    """The text of the file that a placeholder names, with its links as seen from docs/."""
    text = (REPOSITORY / placeholder[1]).read_text()
    return RELATIVE_LINK.sub("](../", text).replace("](../docs/", "](")


def as_notebook(page: str) -> object:
    """The notebook that MyST-NB runs and renders in place of the page."""
    from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

    page = PLACEHOLDER.sub(_file_from_the_top, page)
    for in_the_repository, on_the_site in MOVED_PAGES.items():
        page = page.replace(in_the_repository, on_the_site)

    cells = []
    for piece in pieces(page):
        if piece.action == "python":
            cells.append(new_code_cell(piece.code.strip()))
            continue

        # Splitting at the comments gives text, a path, text, a path and so on.
        text, *rest = FIGURE_COMMENT.split(piece.markdown)
        cells.append(new_markdown_cell(text))
        for path, following_text in zip(rest[::2], rest[1::2], strict=True):
            script = f"from IPython.display import Image\nImage(filename={path!r})"
            cells.append(new_code_cell(script, metadata={"tags": ["remove-input"]}))
            cells.append(new_markdown_cell(following_text))

        if piece.action == "sh":
            script = f"_run_in_a_shell({piece.code!r})"
            cells.append(new_code_cell(script, metadata={"tags": ["remove-input"]}))
        elif piece.action == "save":
            script = f"%%writefile {piece.file_name}\n{piece.code}"
            cells.append(new_code_cell(script, metadata={"tags": ["remove-cell"]}))

    has_examples = any(cell.cell_type == "code" for cell in cells)
    if has_examples:
        cells.insert(0, new_code_cell(PREPARATION, metadata={"tags": ["remove-cell"]}))

    metadata = {
        "kernelspec": {"name": "python3", "display_name": "Python", "language": "python"},
        "mystnb": {"execution_mode": "force" if has_examples else "off"},
    }
    return new_notebook(cells=cells, metadata=metadata)
