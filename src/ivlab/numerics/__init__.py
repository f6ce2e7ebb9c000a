"""Numerical tools that several methods share: arrays in, arrays out."""
