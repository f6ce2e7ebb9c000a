"""Speed and memory, as ratios within one run. Everything runs on one thread."""

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")
os.environ["TQDM_DISABLE"] = "1"  # the peers draw progress bars
