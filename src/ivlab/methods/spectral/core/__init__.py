"""Spectral regularisation of K h = r (Babii and Florens 2021)."""
