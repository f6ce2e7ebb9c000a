"""Bounds on treatment effects (Mogstad, Santos and Torgovitsky 2018)."""
