# Snakemake applies this profile by itself, because it lies beside the Snakefile.

# What a killed run left unfinished is redone, without asking.
rerun-incomplete: true

# Snakemake judges inputs above this size by their mtime, so touching a chunk would rerun its summary.
max-checksum-file-size: 1000000000
