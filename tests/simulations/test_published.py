"""A printed value is scored, or is outside what was run, or is an error."""

from types import SimpleNamespace

import pandas as pd
import pytest

from ivlab.errors import IvlabError
from ivlab.simulations import published

SUMMARY = pd.DataFrame(
    {"n": 5, "estimator": ["ols.HC0"], "measure": "bias", "value": 0.1, "mc_se": 0.01}
).assign(replications=100, failures=0)


@pytest.fixture
def scored(tmp_path, monkeypatch):
    def score(*lines):
        path = tmp_path / "printed.csv"
        path.write_text("\n".join(["n,estimator,measure,value", *lines]))
        settings = {"study": "s", "grid": {"n": [5]}, "estimators": {"ols": {}}}
        settings["published"] = {"decimals": 2, "replications": 100}
        job = SimpleNamespace(
            settings=settings, inputs={"published": [path]}, read=lambda _: SUMMARY
        )

        saved = []
        monkeypatch.setattr(published, "save_scores", lambda *given: saved.append(given[-1]))
        published.score(job)
        return list(saved[0].verdict)

    return score


def test_other_cells_and_estimators_are_not_run(scored):
    verdicts = scored("5,ols.HC0,bias,0.1", "9,ols.HC0,bias,0.1", "5,liml,bias,0.1")
    assert verdicts == ["matches", "not_run", "not_run"]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("5,ols.HC0,mse,0.1", "cannot be scored.*Ask for mse under `measures`"),
        ("5,ols.HC9,bias,0.1", r"cannot be scored.*The summary has ols\.HC0"),
        ("5,ols.HC0,mean_se,0.1", "Add it to `measures`"),
    ],
)
def test_a_value_that_was_run_but_cannot_be_scored_is_an_error(scored, line, message):
    with pytest.raises(IvlabError, match=message):
        scored("5,ols.HC0,bias,0.1", line)
