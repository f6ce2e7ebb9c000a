"""Simulations that belong to no paper."""
