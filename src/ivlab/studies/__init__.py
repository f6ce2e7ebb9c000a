"""A user's own data, through every method that applies: the `studies:` of the config."""
