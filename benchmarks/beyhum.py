import numpy as np

from benchmarks.measure import compare_tables
from ivlab.artifacts.project import default_config
from ivlab.montecarlo.simulation import grid_cells
from ivlab.papers.beyhum import design, table1
from tests.literal import beyhum as literal


def main():
    cells = grid_cells(default_config()["beyhum"]["table1"]["design"]["grid"])
    generator = np.random.default_rng(0)

    def replication():
        for cell in cells:
            literal.cell(table1.draw(generator, cell, {}), design.POINTS)

    compare_tables("beyhum", ["table1"], 50, replication, rounds=3, target=350)
