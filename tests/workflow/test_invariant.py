"""Whatever was done before, a command's targets equal those of the same command in a new folder.

IVLAB_TEST_SEQUENCES=20 tries more sequences.
"""

import os
import random
import shutil
from contextlib import suppress
from pathlib import Path

import pytest
import yaml

from tests.cluster.slurm import wait_for
from tests.support import data_file
from tests.workflow.project import Project

pytestmark = pytest.mark.workflow
TARGETS = ["results/escanciano/power.parquet", "results/deaner/scores.parquet"]
MODULE = "src/ivlab/papers/escanciano/design.py"


class World:
    def __init__(self, root, generator):
        self.project, self.generator = Project.copy(root), generator
        grid = {"dgp": [1], "rho": [0.0, 0.3], "gamma": [0.8], "n": [100]}
        self.power = {"replications": 4, "chunk_size": 2, "design": {"grid": grid}}
        self.study, self.seed = "first", 1
        rows = [f"{k % 7 + k / 9},{k % 5 + k / 3},{k}" for k in range(40)]
        (root / "own.csv").write_text("\n".join(["y,x,z", *rows]))

    @property
    def command(self):
        study = {"file": "own.csv", "y": "y", "x": "x", "z": "z"}
        config = {"escanciano": {"power": self.power}, "studies": {self.study: study}}
        config["deaner"] = {"x_points": 5, "envelopes": {"taus": [0.1], "curvatures": [2]}}
        config["deaner"]["breakdown"] = {"curvatures": [2]}
        (self.project.root / "own.yaml").write_text(yaml.safe_dump(config, sort_keys=False))
        own = f"results/studies/{self.study}/first_stage.parquet"
        return [*TARGETS, own, "--configfile", "own.yaml", "--config", f"seed={self.seed}"]

    def change_the_seed(self):
        self.seed += 1

    def change_the_replications(self):
        self.power["replications"] = self.generator.choice([3, 5, 6])

    def change_a_setting(self):
        self.power["design"]["gcv_points"] = self.generator.randint(5, 25)

    def rename_the_study(self):
        self.study += "x"

    def change_a_file(self):
        self.project.replace("own.csv", "\n0.0,0.", f"\n0.0,0.{self.generator.randint(1, 9)}")

    def change_a_module(self):
        self.project.replace(MODULE, "(curve + ", "(curve + 1 + ")

    def delete_a_result(self):
        (self.project.root / self.generator.choice(sorted(self.project.results()))).unlink()

    def delete_snakemakes_folder(self):
        shutil.rmtree(self.project.root / ".snakemake", ignore_errors=True)

    def gain_or_lose_the_data(self):
        if (raw := self.project.root / "data/raw").exists():
            shutil.rmtree(raw)
            return
        with suppress(pytest.skip.Exception):
            source = data_file("Engel95.rda")
            raw.mkdir()
            shutil.copy(source, raw)

    def kill_a_run(self):
        self.change_the_seed()
        chunk = self.project.root / "results/escanciano/chunks/power/0-2.parquet"
        chunk.unlink(missing_ok=True)
        with self.project.running(*self.command):
            wait_for(chunk.exists, pause=0)

    def dry_run(self):
        before = self.project.times()
        self.project.planned(*self.command)
        assert self.project.times() == before

    def fresh_results(self, root):
        fresh = Project.copy(root, self.project.root)
        for name in ("own.csv", "own.yaml", "data/raw"):
            if (path := self.project.root / name).exists():
                (shutil.copytree if path.is_dir() else shutil.copy)(path, root / name)
        fresh.ivlab("replicate", *self.command)
        return fresh.results()


ACTIONS = [
    name for name in vars(World) if name not in ("command", "fresh_results") and name[0] != "_"
]


@pytest.mark.parametrize("seed", range(int(os.environ.get("IVLAB_TEST_SEQUENCES", 1))))
def test_history_makes_no_difference(seed, tmp_path):
    generator = random.Random(seed)
    world, actions = World(tmp_path / "used", generator), generator.sample(ACTIONS, len(ACTIONS))
    world.project.snakemake(*world.command)
    for count, start in enumerate(range(0, len(actions), 4)):
        for action in actions[start : start + 4]:
            getattr(world, action)()
        world.project.snakemake(*world.command)
        used, fresh = world.project.results(), world.fresh_results(tmp_path / f"fresh{count}")
        assert Path(TARGETS[0]) in fresh
        assert [path for path in fresh if used.get(path) != fresh[path]] == [], actions
        world.project.ivlab("audit")
