"""Each method's `--example`: a simulated file in this folder, and a command that works on it."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

from ivlab.artifacts.files import write_atomically
from ivlab.datasets.engel_simulated import simulated_engel
from ivlab.errors import FileError

ENGEL = "engel_simulated.csv --y food --x logexp --z logwages"

# What follows `ivlab COMMAND`. The first word is the file.
EXAMPLES = {
    "linear": f"{ENGEL} --controls nkids",
    "penalized": f"{ENGEL} --controls nkids --plot curve.pdf",
    "sieve": f"{ENGEL} --controls nkids --plot curve.pdf",
    "spline": f"{ENGEL} --monotone decreasing --at 5 6",
    "spectral": f"{ENGEL} --scheme landweber --format csv",
    "two-step": f"{ENGEL} --where 'nkids == 0'",
    "sensitivity": f"{ENGEL} --curvature 0.2 --tau 0.05 --falls 5 6",
    "mte": (
        "training_simulated.csv --y employed --d trained --propensity 'C(offer) + young' "
        "--m0 'u + I(u**2) + young' --m1 'u + I(u**2) + young' "
        "--ivlike 'trained * C(offer) + young' --target att"
    ),
}


def simulated_training(rows: int = 5000) -> pd.DataFrame:
    """A random offer of training, which helps most those who resist it least.

    The resistance u is uniform, and a person trains if it is below the propensity score. Training
    raises the probability of employment by MTE(u) = 0.3 - 0.3 u, so the ATE is 0.15.
    """
    generator = np.random.default_rng(1)
    offer, young = generator.integers(2, size=(2, rows))
    resistance, luck = generator.random((2, rows))

    propensity = 0.2 + 0.45 * offer + 0.1 * young
    trained = resistance < propensity

    untrained_probability = 0.35 + 0.2 * resistance - 0.1 * young
    effect = 0.3 - 0.3 * resistance
    employed = luck < untrained_probability + np.where(trained, effect, 0)

    columns = {"employed": employed, "trained": trained, "offer": offer, "young": young}
    return pd.DataFrame(columns).astype(int)


def write_example(command: str) -> None:
    """Write the example's file, unless it is there already, and print its command line."""
    path = Path(EXAMPLES[command].split()[0])
    data = simulated_training() if command == "mte" else simulated_engel()
    content = data.to_csv(index=False, lineterminator="\n").encode()

    if not (path.exists() or path.is_symlink()):
        write_atomically(path, content)
    elif not path.is_file() or path.read_bytes() != content:
        raise FileError(f"{path} exists and is not the example. Move it, or use another folder.")

    # The command goes to standard output alone, so that a shell can run it.
    print(f"{path} has {len(data):,} simulated rows. Try:", file=sys.stderr)
    print(f"ivlab {command} {EXAMPLES[command]}")
