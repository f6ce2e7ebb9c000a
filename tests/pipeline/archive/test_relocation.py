"""The places, configs and commands of an archive, without a run."""

from pathlib import Path

import pytest

from ivlab.pipeline.archive.package import _commands
from ivlab.pipeline.archive.places import user_places
from ivlab.pipeline.archive.relocation import Relocation
from ivlab.pipeline.config.folder import Folder
from ivlab.pipeline.config.paths import PAGES, Owner
from ivlab.pipeline.config.run import Run


@pytest.fixture
def home(tmp_path, monkeypatch):
    (tmp_path / "work").mkdir()
    monkeypatch.chdir(tmp_path / "work")
    monkeypatch.setenv("HOME", str(tmp_path))
    return tmp_path


def test_a_folder_keeps_its_name_only_if_the_code_spells_it(home):
    design = home / "secret/design.py"
    design.parent.mkdir()
    design.write_text("from helpers.noise import draw  # kept in secret\n")
    files = {"a": design, "b": home / "secret/helpers/noise.py", "c": home / "clinic/rows.csv"}

    assert user_places(files) == {
        "a": "outside/folder1/design.py",
        "b": "outside/folder1/helpers/noise.py",
        "c": "outside/folder2/rows.csv",
    }


@pytest.mark.parametrize("folder", ["~/clinic", "../clinic", "{home}/clinic", "x/../../clinic"])
def test_every_spelling_of_a_path_becomes_its_place(home, folder):
    spelling = f"{folder.format(home=home)}/rows.csv"
    run = Run(config={"studies": {"s": {"file": spelling}}})
    relocation = Relocation(Folder((run,)), {"../clinic/rows.csv": "outside/rows.csv"}, "")

    assert relocation.folder.latest.config == {"studies": {"s": {"file": "outside/rows.csv"}}}
    assert relocation.text(f"Read {spelling}.") == "Read outside/rows.csv."


def records_of(*names):
    return {Path("results", name): {"inputs": {}} for name in names}


def test_a_command_leaves_the_studies_of_other_commands_alone():
    page = "results/studies/mine/report.html"
    papers = Run(config={"seed": 7}, owners=(PAGES, Owner("studies", "engel_food")))
    study = Run(targets=[page], owners=(Owner("studies", "mine"),))
    records = records_of(*(f"studies/mine/{number}.png" for number in range(5)))
    records |= records_of("studies/mine/report.html")

    assert _commands(Folder((papers, study)), records, "") == [
        "ivlab replicate all --config seed=7",
        f"ivlab replicate {page}",
    ]


def test_pages_that_were_made_on_their_own_redo_no_paper():
    first = Run(config={"seed": 7}, targets=["babii"], owners=(Owner("babii"),))
    second = Run(targets=["results/data_editor.html"], owners=(Owner("beyhum"), PAGES))
    records = records_of("beyhum/table1.parquet", "data_editor.html")

    assert _commands(Folder((first, second)), records, "") == [
        "ivlab replicate babii --config seed=7",
        "ivlab replicate results/beyhum/table1.parquet",
        "ivlab replicate --pages",
    ]
