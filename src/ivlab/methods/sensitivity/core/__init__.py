"""The identified set and its confidence intervals: arrays in, arrays out."""
