"""Deaner (2022): bounds on a structural curve when the instrument is slightly invalid."""
