"""Confidence intervals for a linear target that moments and inequalities only bound."""
