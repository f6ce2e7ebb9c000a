"""Files: users' tables, downloads, and results with their provenance."""
