"""The commands, and the runner that Snakemake's rules call."""
