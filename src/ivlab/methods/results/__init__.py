"""What every method's result can do. A method subclasses one of these, and fills in the rest.

Result                a summary, a table and a plot
SampleResult          a `Result` that keeps its `Sample`, and describes the model from that
CoefficientResult     a `SampleResult` with coefficients, which `maketables` can tabulate
Curve                 a `SampleResult` that estimates a function h, and can evaluate it
CurveWithFunctionals  a `Curve` that gives its average slope and contrasts, with intervals
"""

from ivlab.methods.results.base import MAX_NAMES_LISTED, Result, SampleResult, sample_fields
from ivlab.methods.results.coefficients import CoefficientResult
from ivlab.methods.results.curve import Curve, inner_quantiles
from ivlab.methods.results.display import axes, escape_mathtext, text_table
from ivlab.methods.results.functionals import CurveWithFunctionals, Functional, FunctionalEstimate
from ivlab.methods.results.specification import (
    SpecificationTest,
    chi_squared_test,
    withheld_sentence,
    withheld_test,
)

__all__ = [
    "MAX_NAMES_LISTED",
    "CoefficientResult",
    "Curve",
    "CurveWithFunctionals",
    "Functional",
    "FunctionalEstimate",
    "Result",
    "SampleResult",
    "SpecificationTest",
    "axes",
    "chi_squared_test",
    "escape_mathtext",
    "inner_quantiles",
    "sample_fields",
    "text_table",
    "withheld_sentence",
    "withheld_test",
]
