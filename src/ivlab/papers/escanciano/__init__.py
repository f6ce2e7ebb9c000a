"""Escanciano and Li (2018): two-step IV for the best linear approximation.

`design` draws the samples. `estimates` simulates Tables 1-5 and `tuning` Tables 6-8, and `power`
reruns the first on another grid. `even_splines` and `whitening` make them fast. `summaries` turns
the replications into tables, for `scores`, `figures`, `findings` and `exhibits`.

In a simulation, `draw` and `estimate` go through `two_step_iv`, and `simulate` gets the same
numbers for a batch of replications at once.
"""
