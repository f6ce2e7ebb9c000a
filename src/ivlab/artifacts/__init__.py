"""Results with their provenance, written whole or not at all."""
