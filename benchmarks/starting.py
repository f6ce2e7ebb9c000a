"""What a new process pays: imports, mostly."""

import subprocess
import sys

# The caller has loaded the data, and so pandas, before the clock starts.
PROGRAM = """
import time, numpy as np, pandas as pd
z, shock, noise = np.random.default_rng(0).standard_normal((3, 2000))
data = pd.DataFrame(dict(x=z + shock, z=z, y=np.tanh(z + shock) + noise, d=1 * (z + shock > 0)))
data["offer"] = 1 * (z > 0)
start = time.process_time()
import ivlab
{call}
print(time.process_time() - start)
"""
CALLS = {
    "import ivlab": "",
    "First sieve_iv": "ivlab.sieve_iv(data, y='y', x='x', z='z').to_frame()",
    "First mte_bounds": "ivlab.mte_bounds(data, y='y', d='d', propensity='offer', "
    "ivlike='d * offer', m0='u', m1='u + I(u**2)', target='att')",
}


def first_call(call):
    words = [sys.executable, "-c", PROGRAM.format(call=call)]
    return float(subprocess.run(words, check=True, capture_output=True).stdout)


def main():
    for label, call in CALLS.items():
        print(f"  {label}: {min(first_call(call) for _ in range(5)):.3f} s", flush=True)
