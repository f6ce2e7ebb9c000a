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

from ivlab.pipeline.config.folder import RUN
from tests.cluster.slurm import wait_for
from tests.support import data_file
from tests.workflow.project import Project

pytestmark = pytest.mark.workflow
TARGETS = ["results/escanciano/power.parquet", "results/deaner/scores.parquet"]
TARGETS += ["results/escanciano/coverage.parquet", "results/escanciano/figures/power.png"]
MODULE = "src/ivlab/papers/escanciano/design.py"
RULES = "workflow/rules/escanciano.smk"
OTHER_STUDY = "results/studies/other/data.parquet"
N_ROUNDS = 3

# A compiled function that takes a constant from another file, and is quick to compile.
CONSTANT = "src/ivlab/papers/escanciano/constant.py"
LOOP = """
from ivlab.numerics.compiling import compiled
from ivlab.papers.escanciano.constant import FACTOR

@compiled
def factor():
    return FACTOR
"""


class World:
    def __init__(self, root, generator):
        self.project, self.generator = Project.copy(root), generator
        grid = {"dgp": [1], "rho": [0.0, 0.3], "gamma": [0.8], "n": [100]}
        self.power = {"replications": 4, "chunk_size": 2, "design": {"grid": grid}}
        self.study, self.seed = "first", 1
        rows = [f"{k % 7 + k / 9},{k % 5 + k / 3},{k}" for k in range(40)]
        (root / "own.csv").write_text("\n".join(["y,x,z", *rows]))

        (root / CONSTANT).write_text("FACTOR = 1")
        with (root / MODULE).open("a") as file:
            file.write(LOOP)
        self.project.replace(MODULE, "loadings = np", "loadings = factor() * np")

        self.others_results = {}

    @property
    def command(self):
        study = {"file": "own.csv", "y": "y", "x": "x", "z": "z"}
        config = {"escanciano": {"power": self.power}, "studies": {self.study: study}}
        estimates = {"replications": 2, "design": {"grid": self.power["design"]["grid"]}}
        config["escanciano"]["estimates"] = estimates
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

    def change_a_compiled_constant(self):
        self.project.replace(CONSTANT, "= 1", "= 0.5")

    def change_a_rules_input(self):
        published = self.project.root / "data/published"
        shutil.copy(published / "deaner_claims.csv", published / "deaner_copy.csv")
        self.project.replace("workflow/rules/deaner.smk", '"deaner_claims"', '"deaner_copy"')

    def swap_a_rules_outputs(self):
        self.project.replace(RULES, 'coverage="results', 'swapped="results')
        self.project.replace(RULES, 'quartiles="results', 'coverage="results')
        self.project.replace(RULES, 'swapped="results', 'quartiles="results')

    def add_a_matplotlibrc(self):
        (self.project.root / "matplotlibrc").write_text("axes.grid: True\nfont.family: serif\n")
        (self.project.root / TARGETS[-1]).unlink(missing_ok=True)

    def run_another_study_with_another_seed(self):
        root = self.project.root
        shutil.copy(root / "own.csv", root / "other.csv")
        study = {"file": "other.csv", "y": "y", "x": "x", "z": "z"}
        (root / "other.yaml").write_text(yaml.safe_dump({"studies": {"other": study}}))
        self.project.snakemake(OTHER_STUDY, "--configfile", "other.yaml", "--config", "seed=99")

        results = self.project.results()
        self.others_results = {path: results[path] for path in results if "other" in path.parts}

    def delete_a_result(self):
        results = self.project.results().keys() - self.others_results.keys() - {RUN}
        (self.project.root / self.generator.choice(sorted(results))).unlink()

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
        for cached in (root / MODULE).parent.glob("__pycache__/design.factor*"):
            cached.unlink()

        fresh.ivlab("replicate", *self.command)
        results = fresh.results()
        if self.others_results:
            del results[RUN]  # the used folder also remembers the other study's command
        return results


ACTIONS = [
    name for name in vars(World) if name not in ("command", "fresh_results") and name[0] != "_"
]


@pytest.mark.parametrize("seed", range(int(os.environ.get("IVLAB_TEST_SEQUENCES", 1))))
def test_history_makes_no_difference(seed, tmp_path):
    generator = random.Random(seed)
    world, actions = World(tmp_path / "used", generator), generator.sample(ACTIONS, len(ACTIONS))
    world.project.snakemake(*world.command)
    for count in range(N_ROUNDS):
        for action in actions[count::N_ROUNDS]:
            getattr(world, action)()
        world.project.snakemake(*world.command)
        used, fresh = world.project.results(), world.fresh_results(tmp_path / f"fresh{count}")
        assert Path(TARGETS[0]) in fresh
        assert [path for path in fresh if used.get(path) != fresh[path]] == [], actions
        assert world.others_results.items() <= used.items(), actions
        assert "studies/other" not in world.project.ivlab("audit"), actions
