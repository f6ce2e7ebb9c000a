"""A user's own data, through every method that applies: the `studies:` of the config.

A study takes four steps. `data` tidies the file and describes the first stage, `estimates` runs the
methods, and `page` writes the report. The estimates are collected in an `analysis.Analysis`, to
which `sensitivity` and `treatment_effects` add the set estimates.
"""
