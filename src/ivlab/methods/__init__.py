"""A package per method. Its `fit` checks the input, and its `core` computes on arrays."""
