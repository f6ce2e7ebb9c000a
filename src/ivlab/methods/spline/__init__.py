"""Smoothing spline IV (Beyhum, Lapenta and Lavergne 2024)."""
