"""The replication package that a journal's data editor receives.

`package.gather` decides what goes in, and `places` where in the archive each file lies.
`relocation` makes the configs and results name those places. Then `readme.readme` describes
the package, and `zip_file.write` stores it.
"""
