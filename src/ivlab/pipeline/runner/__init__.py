"""Runs the workflow's jobs under Snakemake."""
