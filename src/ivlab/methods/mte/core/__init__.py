"""Marginal treatment responses: their bases, their moments, and the programs that bound them."""
