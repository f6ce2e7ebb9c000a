"""Random streams, chunks of replications, and summaries with standard errors. Knows no paper."""
