"""Regularised estimators that need no completeness (Babii and Florens 2021)."""
