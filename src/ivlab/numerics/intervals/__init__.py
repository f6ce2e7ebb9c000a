"""Confidence intervals for a linear target that moments and inequalities only bound.

The parameters lie in a known polyhedron, and the moments and the target are affine in them, with
estimated coefficients. `regions` solves least squares within the polyhedron. `conditional` uses
that to test one value of the target, and `inversion` searches for the values that are accepted.
"""
