"""Numerical tools that several methods share: arrays in, arrays out.

Throughout, n is the number of rows. A *net* column is a residual on the controls and fixed effects,
and "orthonormal" refers to the weighted inner product of `residualizer`.

- `linalg`, `design_matrices`, `weighted`, `distributions`, `lp` and `compiling` are general tools.
- `bases` has B-splines and indicators, and `series` has Horowitz's estimator on them.
- `residualizer`, with `partialled` and `effects`, handles weights, clusters, controls and effects.
- `instruments` and `index` build functions of the instruments; `strength` says how strong they are.
- `priors` and `posterior` give the posterior of a smooth curve.
- `intervals` inverts tests for a partially identified target.
"""
