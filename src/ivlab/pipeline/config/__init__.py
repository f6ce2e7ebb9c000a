"""A run's settings, and the schema that they must follow."""
