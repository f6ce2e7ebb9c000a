"""Smoothing spline IV (Beyhum, Lapenta and Lavergne 2024), without an n-by-n solve."""
