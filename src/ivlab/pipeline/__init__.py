"""The workflow's machinery: a run's config, the audit, the runner, comparisons and archives."""
