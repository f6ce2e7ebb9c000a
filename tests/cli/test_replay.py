from pathlib import Path

import pytest

from ivlab.artifacts.job import Job
from ivlab.artifacts.project import default_config
from ivlab.cli.main import main
from ivlab.montecarlo import chunks
from ivlab.pipeline.config.run import PAPERS, module_of, simulations

CONFIG = default_config()
SIMULATIONS = [(paper, name) for paper in PAPERS for name in simulations(CONFIG, paper)]


def store(paper, name):
    settings = {"seed": 3, "design": CONFIG[paper][name]["design"]}
    step = {"modules": ["", module_of(paper, name)], "code_digest": "", "settings": settings}
    step["arguments"] = {"study": f"{paper}.{name}", "start": 4, "stop": 6}
    outputs = {"chunk": [Path(f"results/{paper}/chunks/{name}/4-6.parquet")]}
    chunks.run(Job.create("simulate", step, {}, outputs))


@pytest.mark.parametrize(("paper", "name"), SIMULATIONS)
def test_every_simulation_replays(tmp_path, monkeypatch, capsys, paper, name):
    monkeypatch.chdir(tmp_path)
    store(paper, name)
    rows = CONFIG[paper][name]["design"]["grid"]["n"][:2][-1]
    assert main(["replay", f"{paper}.{name}", "--replication", "5", "--cell", f"n={rows}"]) == 0
    assert "They agree." in capsys.readouterr().out
    assert len((tmp_path / f"replay-{paper}.{name}-5.csv").read_text().splitlines()) == rows + 1


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--replication 6", "holds replication 6"),
        ("--replication 4 --cell J0=7", "J0 is one of 1, 2, inf"),
        ("--replication 4 --cell rows=7", "the keys are J0, n"),
    ],
)
def test_what_cannot_be_replayed_is_named(tmp_path, monkeypatch, capsys, flags, message):
    monkeypatch.chdir(tmp_path)
    store("babii", "table1")
    assert main(["replay", "babii.table1", *flags.split()]) == 1
    assert message in capsys.readouterr().err
