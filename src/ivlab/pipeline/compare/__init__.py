"""Whether two runs, called A and B, agree. docs/audit.md states the rules.

`runs.compare` is the entry. It opens each folder as a `stored_run.StoredRun`, and gets an
`outcome.Outcome` for each table from `judge_table` and for each simulation's replications from
`judge_chunks`. Those two decide which values must be equal. `tables` then matches rows and tests
for equality up to rounding, and `monte_carlo_error` tests whether a gap is within chance.
"""
