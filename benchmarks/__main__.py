"""python -m benchmarks [NAME ...] prints the figures of docs/performance.md."""

import sys
import time
from importlib import import_module

# "workflow" also compares its jobs with the literal times of the papers measured before it.
NAMES = [
    *("escanciano", "beyhum", "babii", "deaner", "mogstad", "sieve", "penalized", "surfaces"),
    *("mte_controls", "large", "effects", "linear"),
    *("reading", "starting", "simulate", "simulation_speed", "planning", "workflow"),
]

unknown = set(sys.argv[1:]) - set(NAMES)
if unknown:
    sys.exit(f"No benchmark is called {unknown.pop()}. Choose from {', '.join(NAMES)}.")
for name in sorted(set(sys.argv[1:]), key=NAMES.index) or NAMES:
    print(f"\n{name}", flush=True)
    start = time.perf_counter()
    import_module(f"benchmarks.{name}").main()
    print(f"  ({time.perf_counter() - start:.0f} s)", flush=True)
