"""Bounds on a curve when the instrument may be invalid (Deaner 2022)."""
