"""The replication package that a journal's data editor receives."""
