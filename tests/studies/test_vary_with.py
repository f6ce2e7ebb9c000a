"""A study whose curve may vary with covariates, and the same model on the command line."""

import io

import numpy as np
import pandas as pd
import pytest

import ivlab
from ivlab.cli.estimate import main
from ivlab.studies import figures
from ivlab.studies.surface import surface
from tests.studies.test_analysis import prepared

pytestmark = pytest.mark.filterwarnings("ignore::ivlab.IvlabWarning")
SLOPES = {"north": 1.0, "south": -0.5}


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    rng = np.random.default_rng(100)
    z, v, e, age = rng.standard_normal((4, 1000))
    data = pd.DataFrame(
        {"z": z, "x": z + 0.5 * v, "age": age, "region": rng.choice([*SLOPES], 1000)}
    )
    data["y"] = data.region.map(SLOPES) * data.x + age + 0.4 * (v + e)
    path = tmp_path_factory.mktemp("regions") / "regions.csv"
    data.to_csv(path, index=False)
    return path


def test_a_study_finds_each_groups_slope(file):
    analysis = prepared(file, y="y", x="x", z="z", controls="age", vary_with=["region", "age"])
    assert analysis.sample.control_names == ("age", "region[south]")

    surface(analysis)
    slopes = analysis.table("surface_slopes").set_index("group")
    assert len(slopes) == 2 + 3
    for region, truth in SLOPES.items():
        found = slopes.loc[f"region = {region}"]
        assert abs(found.estimate - truth) < 3 * found.std_error < 0.15

    figure = figures.surface(analysis.table("surface"), "x", "y")
    assert [len(ax.lines) for ax in figure.axes] == [2, 3]


def test_the_command_takes_labels_in_its_points(file, capsys):
    model = "--y y --x x region --z z region --controls age"
    request = "--at 0,north 1,south --wrt x --format csv"
    assert main("penalized", [str(file), *model.split(), *request.split()]) == 0

    table = pd.read_csv(io.StringIO(capsys.readouterr().out))
    fit = ivlab.penalized_iv(
        pd.read_csv(file), y="y", x=["x", "region"], z=["z", "region"], controls="age"
    )
    np.testing.assert_allclose(table.estimate, fit.predict([[0, "north"], [1, "south"]], 1, "x"))
