import numpy as np

import ivlab
from benchmarks.measure import compare_tables, scaling, seconds
from ivlab.artifacts.project import default_config
from ivlab.montecarlo.simulation import grid_cells
from ivlab.papers.babii import design, rules
from tests.literal import babii as literal


def tuned_fit(rows):
    sample = rules.draw(np.random.default_rng(0), {"curve": "sine", "n": rows}, {})
    return lambda: ivlab.spectral_iv(sample, y="y", x="x", z="z")


def main():
    settings, generator = default_config()["babii"]["table1"]["design"], np.random.default_rng(0)

    def replication():
        for cell in grid_cells(settings["grid"]):
            y, x, z = design.Shocks.draw(generator, cell["n"]).sample(cell["J0"])
            folds = generator.permutation(cell["n"]) % 5
            literal.three_rules(y, x, z, folds, settings["bandwidth"], settings["penalty"])

    compare_tables("babii", ["table1"], 200, seconds(replication, 3), target=50)
    scaling("spectral_iv, tuned", tuned_fit)
