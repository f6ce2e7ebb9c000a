"""Escanciano and Li (2018): two-step IV for the best linear approximation."""
