"""Babii and Florens (2021): regularised estimation when the curve is not identified.

`design` draws the samples. `table1` is the paper's simulation, which `folds` and `shifted` make
fast. `schemes`, `rules`, `convergence`, `diameter`, `limit` and `irrelevant` are simulations of our
own. `summaries` turns them all into tables, for `figures`, `findings` and `exhibits`.

In a simulation, `draw` and `estimate` go through the public functions, and `_replication`, where
there is one, gets the same numbers faster.
"""
