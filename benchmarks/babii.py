import numpy as np

from benchmarks.measure import compare_tables
from ivlab.artifacts.project import default_config
from ivlab.montecarlo.simulation import grid_cells
from ivlab.papers.babii import design
from tests.literal import babii as literal


def main():
    settings, generator = default_config()["babii"]["table1"]["design"], np.random.default_rng(0)

    def replication():
        for cell in grid_cells(settings["grid"]):
            y, x, z = design.Shocks.draw(generator, cell["n"]).sample(cell["J0"])
            folds = generator.permutation(cell["n"]) % 5
            literal.three_rules(y, x, z, folds, settings["bandwidth"], settings["penalty"])

    compare_tables("babii", ["table1"], 100, replication, rounds=6, target=150)
