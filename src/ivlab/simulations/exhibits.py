"""What the page of a user's simulation shows. The rules read this too: keep it light."""

from ivlab.report.exhibits import Figure, Table

SOME_CELLS = "Of a large grid, only some cells are drawn, spread evenly through it."

SUMMARY_TABLE = Table(
    "summary",
    "Measures",
    "Monte Carlo standard errors are in brackets. Each measure uses the replications that "
    "have what it needs, and the others are counted as failed.",
    "summary",
)
OVERALL_TABLE = Table(
    "overall",
    "Across the grid",
    "Coverage is the mean over the cells. Error and width are geometric means over the cells, "
    "relative to the first estimator that has them.",
    "overall",
)
MEASURES_FIGURE = Figure(
    "measures",
    "Measures against the grid",
    "Bars or shading reach 1.96 Monte Carlo standard errors either side, unless the figure says "
    "otherwise. Dotted lines mark no bias or difference, standard errors of the right size, and "
    "the nominal coverage and rate of rejection.",
)
ESTIMATES_FIGURE = Figure(
    "estimates",
    "The estimates",
    "For a number, the density of the estimates without its far tails. For a curve, the mean "
    f"estimate and the middle 90% of the estimates at each point. {SOME_CELLS}",
)
COVERAGE_FIGURE = Figure(
    "coverage",
    "Coverage",
    "For a number, a zip plot: intervals less the truth, ranked by how nearly they miss it. "
    "If their coverage is nominal, those that miss begin at the dotted line. For a curve, "
    f"how often the band holds the truth at each point. {SOME_CELLS}",
)
PRECISION_TABLE = Table(
    "precision",
    "How many replications it would take",
    "To bring the Monte Carlo error down to the simulation's target precision. "
    "This supposes that the estimates have finite moments, which weak instruments can deny.",
    "precision",
)

# In the order of the page.
EXHIBITS = (
    SUMMARY_TABLE,
    OVERALL_TABLE,
    MEASURES_FIGURE,
    ESTIMATES_FIGURE,
    COVERAGE_FIGURE,
    PRECISION_TABLE,
)
