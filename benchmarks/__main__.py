"""python -m benchmarks [NAME ...] prints the figures of docs/performance.md."""

import sys
from importlib import import_module

NAMES = ["deaner", "escanciano", "beyhum", "mogstad", "babii", "sieve", "reading", "workflow"]

unknown = set(sys.argv[1:]) - set(NAMES)
if unknown:
    sys.exit(f"No benchmark is called {unknown.pop()}. Choose from {', '.join(NAMES)}.")
for name in sys.argv[1:] or NAMES:
    print(f"\n{name}", flush=True)
    import_module(f"benchmarks.{name}").main()
