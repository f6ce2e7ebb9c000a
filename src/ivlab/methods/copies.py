"""Telling copies of an observation from observations that agree by chance."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ivlab.methods.sample import Sample
from ivlab.numerics.nuisance import Nuisance

NEGLIGIBLE = 1.02  # rows per distinct row


def copies_as_clusters(sample: Sample) -> Nuisance:
    """The nuisance, with the copies of a row as one observation if y or x is continuous.

    A whole weight must give the estimate from repeated rows. Were those taken as independent, a
    penalty chosen by likelihood would read their shared noise as signal.
    """
    nuisance = sample.nuisance
    if nuisance.clusters is not None or (nuisance.weights % 1).any():
        return nuisance
    outcomes = np.count_nonzero(np.diff(np.sort(sample.y))) + 1
    regressors = np.count_nonzero(np.diff(np.sort(sample.x))) + 1
    if nuisance.count < NEGLIGIBLE * max(outcomes, regressors):
        return nuisance
    rows = pd.DataFrame(np.column_stack([sample.y, sample.x, sample.instruments]))
    labels, distinct = pd.factorize(pd.util.hash_pandas_object(rows, index=False))
    continuous = outcomes > 0.9 * len(distinct) or regressors > 0.99 * len(distinct)
    repeated = nuisance.count >= NEGLIGIBLE * len(distinct)
    return replace(nuisance, clusters=labels) if continuous and repeated else nuisance
