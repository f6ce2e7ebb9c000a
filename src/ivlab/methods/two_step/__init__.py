"""The optimal linear IV approximation (Escanciano and Li 2018)."""
