"""Sieve IV with a data-driven dimension and uniform bands (Chen, Christensen and Kankanala)."""
