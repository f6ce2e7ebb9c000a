"""The third-party data sets that are downloaded, and the simulated Engel data."""
