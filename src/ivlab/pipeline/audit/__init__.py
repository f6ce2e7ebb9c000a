"""Whether a result is current, and where it came from."""
