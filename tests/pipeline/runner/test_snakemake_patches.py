"""A Snakemake on which a patch would do nothing is refused."""

import tomllib

import pytest
import snakemake.api  # its other modules import each other, and load only from here
from snakemake.dag import DAG
from snakemake.io import _IOFile
from snakemake.jobs import GroupJob
from snakemake.workflow import Workflow

from ivlab import IvlabError
from ivlab.pipeline.runner.snakemake_patches import TESTED_VERSION, install
from tests.support import ROOT
from tests.workflow.project import Project

PATCHED = [
    (Workflow, "execute"),
    (Workflow, "_prepare_dag"),
    (DAG, "update_needrun"),
    (DAG, "check_output_mtime"),
    (_IOFile, "is_newer"),
    (GroupJob, "log_error"),
]


@pytest.mark.parametrize(("owner", "name"), PATCHED)
def test_a_missing_name_is_refused(owner, name, monkeypatch):
    for base in owner.__mro__:
        if name in vars(base):
            monkeypatch.delattr(base, name)

    with pytest.raises(IvlabError, match=rf"no {owner.__name__}\.{name}"):
        install(workflow=None, hooks=None)


def test_another_minor_version_is_refused_by_pip_and_at_the_start(monkeypatch):
    major, minor = TESTED_VERSION.split(".")
    following = f"{major}.{int(minor) + 1}"

    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert f"snakemake>={TESTED_VERSION},<{following}" in project["dependencies"]

    monkeypatch.setattr(snakemake, "__version__", f"{following}.0")
    with pytest.raises(IvlabError, match=f"not been tested on Snakemake {following}"):
        install(workflow=None, hooks=None)


@pytest.mark.workflow
def test_a_run_stops_plainly_and_makes_nothing(tmp_path):
    code = """
import runpy
from snakemake.io import _IOFile

del _IOFile.is_newer
runpy.run_module("ivlab", run_name="__main__")
"""
    project = Project.copy(tmp_path)
    target = "results/data/engel_simulated.parquet"
    output = project.python("-c", code, "replicate", target, succeeds=False)

    assert "ivlab: error: This Snakemake has no _IOFile.is_newer" in output
    assert "Traceback" not in output
    assert not project.results()
