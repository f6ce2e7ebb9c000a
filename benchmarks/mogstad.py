from functools import partial
from unittest.mock import patch

import numpy as np

import ivlab
from benchmarks.measure import compare, dataset, in_turn
from ivlab.papers.mogstad.census import COMMON, LINEAR, PROPENSITY


def every_row_its_own_cell(columns, rows):
    return np.arange(rows), np.arange(rows)


def ours(data, draws):
    options = {"propensity": PROPENSITY, "target": "att", "bootstrap": draws}
    return ivlab.mte_bounds(data, **options, **COMMON, **LINEAR)


def uncollapsed(data, draws):
    with patch("ivlab.methods.mte.cells.distinct", every_row_its_own_cell):
        return ours(data, draws)


def peer(data, draws):
    from pymte import ivmte

    return ivmte(
        data,
        target="att",
        **{name: f"~ {terms}" for name, terms in LINEAR.items()},
        ivlike=f"{COMMON['y']} ~ {COMMON['ivlike']}",
        propensity=f"{COMMON['d']} ~ {PROPENSITY}",
        bootstraps=draws,
        specification_test=False,
        seed=0,
    )


def main():
    data = dataset("angrist_evans")
    if data is None:
        return
    fit, theirs = ours(data, 0), peer(data, 0)
    gap = np.abs(np.subtract((fit.lower, fit.upper), theirs.bounds)).max()
    print(f"  Our bounds and pymte's differ by {gap:.1g}")
    for label, draws in {"Census bounds": 0, "with 50 bootstrap draws": 50}.items():
        works = (partial(solve, data, draws) for solve in (ours, uncollapsed, peer))
        collapsed, *others = in_turn(*works, rounds=1 if draws else 3)
        for name, baseline in zip(("without collapsing", "pymte"), others, strict=True):
            compare(label, collapsed, baseline, name)
