"""A printed table's numbers are read like those of any data file."""

import pytest

from ivlab.simulations.definition import cells_of
from ivlab.simulations.options import Options
from ivlab.simulations.published import read_published


@pytest.mark.parametrize(
    ("grid", "printed", "read"),
    [
        ([0.2, 1.5], ["0,2", "1,50"], {}),
        ([0.2, "auto"], ["0,2", "auto"], {}),
        ([500, 1000], ["500", "1.000"], {"decimal": ","}),
        ([500, 1000], ["500", "1.000"], {}),
        (["01", "1,5"], ["01", "1,5"], {}),
    ],
)
def test_a_table_with_decimal_commas(tmp_path, grid, printed, read):
    path = tmp_path / "printed.csv"
    path.write_text("k;estimator;measure;value\n{};m;bias;0,12\n{};m;bias;-0,05\n".format(*printed))

    table = read_published(path, cells_of({"k": grid}), ["m"], Options.from_settings({}), read)

    assert table.label.tolist() == [f"k={k}, estimator=m, measure=bias" for k in grid]
    assert table["value"].tolist() == [0.12, -0.05]
    assert table.is_run.all()
