"""What the summary says of the things that `sieve_iv` decided by itself."""

import numpy as np

from ivlab.errors import warn
from ivlab.inputs.roles import quoted_names
from ivlab.inputs.sample import Sample
from ivlab.methods.results import withheld_sentence
from ivlab.methods.sieve.grid import Z_SEGMENTS_PER_X_SEGMENT, Bases, SieveGrid
from ivlab.numerics.bases import IndicatorBasis
from ivlab.numerics.linalg import Array


def basis_choices(grid: SieveGrid, smallest: Bases, is_fixed: bool) -> list[str]:
    """The summary's sentence on an instruments' basis that is not the usual one, if it is not."""
    if smallest.z is smallest.x:
        return ["Since z is x, the splines in x are their own instruments: this is least squares."]

    is_usual = (smallest.z_segments, smallest.z_degree) == (Z_SEGMENTS_PER_X_SEGMENT, grid.z_degree)
    if is_fixed or is_usual:
        return []
    return [
        f"The instruments' splines were cut to {smallest.z_segments} segment(s) of degree "
        f"{smallest.z_degree}, since on so few rows more would draw the fit towards least squares. "
        "Give x_segments and z_segments to overrule this."
    ]


def saturation_choices(grid: SieveGrid, bases: Bases) -> list[str]:
    """The summary's sentences on variables with so few values that each has its own function."""
    sample = grid.sample
    choices = []
    n_splines = bases.z_segments + bases.z_degree
    discrete = [
        name
        for name, part in zip(sample.z_names, bases.z.parts, strict=True)
        if isinstance(part, IndicatorBasis) and part.size > 2  # a dummy has no other basis
    ]
    if discrete:
        choices.append(
            f"Each value of {quoted_names(discrete)} is an instrument of its own, since there are "
            f"at most z_segments + z_degree = {n_splines} values."
        )

    joined = [
        name
        for name, part in zip(sample.x_names, bases.x.parts, strict=True)
        if part.degree < grid.x_degree
    ]
    if joined:
        choices.append(
            f"The curve is straight between the values of {quoted_names(joined)}, since there are "
            "at most x_segments + x_degree values."
        )
    return choices


def report_fitted_clusters(sample: Sample, is_withheld: Array) -> list[str]:
    """The summary's sentences for `clusters_are_fitted`, with a warning if errors are withheld."""
    sentences = [
        "The effects or controls fit each cluster's mean. So the band covers the curve's shape, "
        "and takes its average level in this sample as given."
    ]
    if is_withheld.any():
        names = quoted_names(np.array(sample.control_names)[is_withheld].tolist())
        reason = "the fit leaves no residual variation between clusters"
        sentences.append(withheld_sentence(f"The standard error of {names}", reason))
        warn(sentences[-1])
    return sentences
