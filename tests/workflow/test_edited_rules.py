"""An edit to a rule is seen by the audit and by a run alike, and only where it matters."""

import pytest

from tests.workflow.project import Project

pytestmark = [pytest.mark.workflow, pytest.mark.xdist_group("edited rules")]

RULES = "workflow/rules/mogstad.smk"
SCORES = "results/mogstad/scores.parquet"


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    project = Project.copy(tmp_path_factory.mktemp("edited rules"))
    project.ivlab("replicate", SCORES)
    return project


def test_another_input_file_makes_just_that_result_stale(project):
    printed = project.root / "data/published/mogstad_bounds.csv"
    printed.with_name("revised.csv").write_bytes(printed.read_bytes())

    with project.edited(RULES, 'published("mogstad_bounds")', 'published("revised")'):
        output = project.ivlab("audit", succeeds=False)
        assert f"stale: {SCORES} (its rule has changed)" in output
        assert "1 stale" in output
        assert project.planned(SCORES) == {"mogstad_scores": 1}


def test_swapping_two_named_outputs_redoes_the_rule(project):
    outputs = '{}="results/mogstad/bounds.parquet",\n        {}="results/mogstad/responses.parquet"'
    old = outputs.format("bounds", "responses")
    new = outputs.format("responses", "bounds")

    with project.edited(RULES, old, new):
        assert "bounds.parquet (its rule has changed)" in project.ivlab("audit", succeeds=False)
        assert "mogstad_bounds" in project.planned(SCORES)


def test_a_comment_changes_nothing_and_a_renamed_output_is_unused(project):
    with project.edited(RULES, "use rule step as", "# A remark.\nuse rule step as"):
        assert "stale" not in project.ivlab("audit")

    with project.edited(RULES, SCORES, "results/mogstad/marks.parquet"):
        assert "no rule makes it now" in project.ivlab("audit")
