"""What rules run: the step runner, the run's config, what is stale, and the downloads."""
