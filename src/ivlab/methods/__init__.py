"""One module or package per method: it checks its input, calls numerics, returns a result."""
