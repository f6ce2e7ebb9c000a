"""Slow transcriptions of the papers' formulas: the tests' reference and the benchmarks' baseline.

They import nothing from ivlab.
"""
