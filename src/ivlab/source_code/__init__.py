"""ivlab's own source files: what a process has read of them, and digests of their logic."""
