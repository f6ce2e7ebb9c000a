"""Mogstad, Santos and Torgovitsky (2018), with the illustration of Mogstad and Torgovitsky."""
