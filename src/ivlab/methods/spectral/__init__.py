"""Regularised IV estimators that need no completeness (Babii and Florens 2021).

The moment condition E[y - h(x) | z] = 0 is a linear equation K h = r. If K has a null space, h is
not identified, and the estimators converge to its projection off that space: the paper's "best
approximation". Here x is the regressor and z the instrument, which the paper calls Z and W.

- `fit` has the public functions, and `result` what they return.
- `binning` estimates K and r with kernels, for `spectral_iv`.
- `tuning` chooses the penalty.
- `identification` has what both results share, such as the diameter test.
- `core` has the numerics.
"""
