"""Beyhum, Lapenta and Lavergne (2024): one-step smoothing spline IV."""
