"""How results are shown: as text, as HTML in a notebook, and on Matplotlib's axes.

A method writes its summary once, as text, and makes its tables with `text_table`. For a notebook,
`recorded_tables` keeps the frame behind each of these, and `html_section` puts it back as HTML.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from html import escape
from typing import TYPE_CHECKING

import pandas as pd

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_HTML_ROWS = 60  # of one table; the middle of a longer one is left out, as pandas does
NUMBER_FORMAT = "{:.5g}".format
WITHHELD = "withheld"  # in place of NaN; a sentence in the summary gives the reason

# For each table's text, its frame and whether its index is shown.
Tables = dict[str, tuple[pd.DataFrame, bool]]
_RECORDED: ContextVar[Tables | None] = ContextVar("recorded_tables", default=None)


def escape_mathtext(text: str) -> str:
    """Text that Matplotlib draws as it stands, rather than as mathematics."""
    return text.replace("$", r"\$")


def axes(ax: "Axes | None", x_label: str, y_label: str) -> "Axes":
    """Label the user's axes, or those of a new figure if `ax` is None."""
    if ax is None:
        from matplotlib import pyplot

        _, ax = pyplot.subplots(layout="constrained")
    ax.set(xlabel=escape_mathtext(x_label), ylabel=escape_mathtext(y_label))
    return ax


def text_table(frame: pd.DataFrame, index: bool = False) -> str:
    """A table for a summary, to five significant digits."""
    text = frame.to_string(index=index, float_format=NUMBER_FORMAT, na_rep=WITHHELD)

    tables = _RECORDED.get()
    if tables is not None:
        tables[text] = (frame, index)
    return text


@contextmanager
def recorded_tables() -> Iterator[Tables]:
    """Collect the tables that `text_table` makes within a `with` block."""
    tables: Tables = {}
    token = _RECORDED.set(tables)
    try:
        yield tables
    finally:
        _RECORDED.reset(token)


def html_section(text: str, tables: Tables) -> str:
    """A section of a summary as HTML: its tables as tables, and each other line as a paragraph."""
    # The longest comes first, since a short table may be part of a long one.
    for table_text in sorted(tables, key=len, reverse=True):
        before, found, after = text.partition(table_text)
        if found:
            table = _html_table(*tables[table_text])
            return html_section(before, tables) + table + html_section(after, tables)

    return "".join(html_paragraph(line) for line in text.splitlines() if line.strip())


def html_paragraph(text: str, style: str = "") -> str:
    return f'<p style="margin: 0.4em 0; {style}">{escape(text)}</p>'


def _html_table(frame: pd.DataFrame, index: bool) -> str:
    with pd.option_context("display.max_colwidth", None):
        return frame.to_html(
            index=index,
            float_format=NUMBER_FORMAT,
            na_rep=WITHHELD,
            max_rows=MAX_HTML_ROWS,
            border=0,
            escape=True,
        )


def html_page(blocks: list[str]) -> str:
    """The blocks as one element, in which a notebook does not read "$" as starting mathematics."""
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(blocks)}</div>'
