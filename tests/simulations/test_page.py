"""The main figure and the tables of a simulation's page, from summaries that are written here."""

from io import BytesIO
from itertools import product

import matplotlib
import numpy as np
import pandas as pd
import pytest

from ivlab.simulations.measures_figure import plot_measures
from ivlab.simulations.table_blocks import in_blocks
from ivlab.simulations.table_layouts import headings_of, measures_layout


def summary_of(grid, measures, value=lambda cell: 0.5, estimators=("a", "b")):
    rows = []
    for values, estimator, measure in product(product(*grid.values()), estimators, measures):
        cell = dict(zip(grid, values, strict=True))
        labels = {"estimator": estimator, "measure": measure}
        rows.append(cell | labels | {"value": value(cell), "mc_se": 0.01, "failures": 0})
    return pd.DataFrame(rows)


def line_of(ax, label):
    (line,) = [line for line in ax.lines if line.get_label() == label]
    return line


def test_a_numeric_key_stands_at_its_values_whatever_their_order():
    grid = {"effect": [1, 0, 0.1, 0.25], "errors": ["normal", "t"]}
    figure = plot_measures(summary_of(grid, ["rejection"], lambda cell: cell["effect"] ** 2))

    titles = [ax.get_title() for ax in figure.axes]
    assert titles == ["rejection: errors=normal", "rejection: errors=t"]
    for ax in figure.axes:
        x, y = line_of(ax, "a").get_data()
        assert list(x) == [0, 0.1, 0.25, 1]
        assert list(y) == pytest.approx([0, 0.01, 0.0625, 1])
        assert ax.get_xscale() == "linear"


def test_a_thousand_cells_get_a_panel_for_each_key_with_the_median_and_the_range():
    grid = {key: list(range(10)) for key in "pqr"}
    figure = plot_measures(summary_of(grid, ["bias"], lambda cell: 10 * cell["p"] + cell["q"]))

    assert [ax.get_title() for ax in figure.axes] == ["bias by p", "bias by q", "bias by r"]
    by_p = figure.axes[0]
    assert list(line_of(by_p, "a").get_ydata()) == [10 * p + 4.5 for p in range(10)]
    band = by_p.collections[0].get_paths()[0].vertices
    assert set(band[band[:, 0] == 3, 1]) == {30, 39}
    assert "median" in figure.texts[0].get_text()


def test_dotted_lines_follow_the_level_and_each_size():
    measures = ["coverage", "rejection", "rejection_0.01", "rmse_difference", "mine"]
    figure = plot_measures(summary_of({"n": [1, 2]}, measures), level=0.9)

    dotted = [
        [line.get_ydata()[0] for line in ax.lines if line.get_linestyle() == ":"]
        for ax in figure.axes
    ]
    assert dotted == [[0.9], [0.05], [0.01], [0], []]


@pytest.mark.parametrize(
    "grid", [{}, {"n": [5]}, {"on": [True, False]}, {"df": [3, np.inf]}, {"s": ["$x^$", "y" * 90]}]
)
@pytest.mark.parametrize("value", [0.5, np.nan, np.inf])
def test_any_grid_is_drawn_within_the_figure_and_changes_no_setting(grid, value):
    before = dict(matplotlib.rcParams)
    figure = plot_measures(summary_of(grid, ["sd"], lambda cell: value, ["_a", "$b^$"]))
    figure.savefig(BytesIO(), format="png", dpi=30)

    assert dict(matplotlib.rcParams) == before
    assert len(figure.legends[0].get_texts()) == 2
    extent = figure.get_tightbbox()
    assert min(extent.x0, extent.y0) >= 0
    assert extent.x1 <= figure.get_figwidth()


@pytest.mark.parametrize(("measure", "scale"), [("rmse", "log"), ("my_power", "linear")])
def test_only_a_spread_gets_a_logarithmic_axis(measure, scale):
    figure = plot_measures(summary_of({"n": [1, 100]}, [measure], lambda cell: cell["n"] / 100))
    assert figure.axes[0].get_yscale() == scale


def test_every_measure_has_a_heading_and_differences_come_last():
    measures = ["bias", "bias_difference", "my_SE", "rejection", "rejection_0.01"]
    headings = headings_of(summary_of({}, measures), ["my_SE", "bias"], reference="ols.HC0")

    assert list(headings.values()) == [
        "my_SE",
        "Bias",
        "Rejection at 0.05",
        "Rejection at 0.01",
        "Bias, less that of ols.HC0",
    ]


@pytest.mark.parametrize(("n_measures", "n_blocks"), [(8, 1), (30, 3)])
def test_a_wide_table_is_cut_into_blocks_that_repeat_its_labels(n_measures, n_blocks):
    measures = [f"m{number}" for number in range(n_measures)]
    summary = summary_of({"n": [100]}, measures)
    cells = [{"n": 100}] * len(summary)
    layout = measures_layout(summary, cells, pd.DataFrame(), headings_of(summary))

    headers = [[heading for heading, _ in block.header[0]] for block in in_blocks(layout, 2)]
    assert len(headers) == n_blocks
    assert all(header[:2] == ["n", "Estimator"] for header in headers)
    assert [heading for header in headers for heading in header[2:]] == measures
