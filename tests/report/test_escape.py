"""Users' text in every kind of table."""

import pandas as pd

from ivlab.report import escape
from ivlab.report.exhibits import Table
from ivlab.report.html import render
from ivlab.report.tables import listed, to_latex

LAYOUT = listed(
    pd.DataFrame({"=a b": ["<script>$5 & 9%_é\\", "-1+1"], "n": [-1.0, 2]}), Table(*"abcd")
)


def test_html():
    page = render("table.html", layout=LAYOUT, marks={}, compared=False)
    assert "&lt;script&gt;$5 &amp; 9%_é" in page


def test_latex():
    assert r"\textless{}script\textgreater{}\$5 \& 9\%\_é\textbackslash{} & $-$1.000" in to_latex(
        LAYOUT
    )


def test_csv():
    assert escape.csv(LAYOUT.flat).splitlines() == [
        "'=a b,n",
        "<script>$5 & 9%_é\\,-1.0",
        "'-1+1,2.0",
    ]
