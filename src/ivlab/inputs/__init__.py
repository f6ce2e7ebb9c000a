"""From a data frame and column names to a checked sample."""
