"""What `ivlab replicate` does with its command line before any job is planned."""

import pytest

import ivlab
from ivlab.cli.main import main
from tests.workflow.project import Project

TEMPLATE = '__use_yte__: true\nseed: ?open("marker", "w").write("x")\n'


@pytest.fixture(autouse=True)
def in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("IVLAB_SHOW_PROGRESS", "")
    monkeypatch.setattr("sys.argv", [])


@pytest.mark.parametrize(("typed", "meant"), [("--quik", "--quick"), ("--dry-rnu", "--dry-run")])
def test_a_mistyped_option_gets_a_suggestion(typed, meant, capsys):
    with pytest.raises(SystemExit):
        main(["replicate", typed])

    error = capsys.readouterr().err
    assert f"Did you mean {meant}?" in error
    assert len(error.splitlines()) == 2


def test_the_version_is_ours(capsys):
    with pytest.raises(SystemExit):
        main(["replicate", "--version"])

    assert capsys.readouterr().out == f"ivlab {ivlab.__version__}\n"


def test_a_template_is_refused_before_it_runs(tmp_path, capsys):
    (tmp_path / "theirs.yaml").write_text(TEMPLATE)

    assert main(["replicate", "--dry-run", "--configfile", "theirs.yaml"]) == 1
    assert "must be plain data" in capsys.readouterr().err
    assert not (tmp_path / "marker").exists()


@pytest.mark.workflow
def test_only_a_real_run_reads_the_folders_profile_unasked(tmp_path):
    profile = tmp_path / "profiles/default/config.yaml"
    profile.parent.mkdir(parents=True)
    profile.write_text('__use_yte__: true\nretries: ?open("marker", "w").write("x")\n')
    words = ["replicate", "results/data/engel_simulated.parquet"]

    assert "does not read profiles/default" in Project(tmp_path).ivlab(*words, "-n")
    assert not (tmp_path / "marker").exists()

    Project(tmp_path).ivlab(*words)
    assert (tmp_path / "marker").exists()


@pytest.mark.workflow
def test_an_edit_to_a_clone_that_is_not_the_installed_copy_is_mentioned(tmp_path):
    clone = Project.copy(tmp_path)
    words = ["replicate", "results/data/engel_simulated.parquet", "--dry-run"]
    assert "warning" not in clone.ivlab(*words, PYTHONPATH="")

    clone.replace("config/config.yaml", "\nseed: 1", "\nseed: 7")
    assert "installed one in config/config.yaml" in clone.ivlab(*words, PYTHONPATH="")
