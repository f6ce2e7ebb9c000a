"""What the report shows and says of the bands."""

from ivlab.report.exhibits import Paper, Table

LABELS = {
    "dimension": "Mean dimension",
    "grew": "Share above the smallest",
    "curve": "Coverage of the curve",
    "curve_width": "Mean width",
    "slope": "Coverage of the slope",
    "slope_width": "Mean width for the slope",
    "statistic": "",
}

PAPER = Paper(
    id="sieve",
    citation="Uniform bands",
    title="The method of Chen, Christensen and Kankanala, as sieve_iv implements it",
    version="This checks a method of the library. No published number is scored.",
    tables={"coverage": None},
    exhibits=(
        Table(
            "coverage",
            "Coverage of the 95% bands",
            "The curve is sin(4πx), which the smallest sieve cannot follow. A band covers if it "
            "holds at all of 100 points on [0.05, 0.95].",
            "coverage",
            ("statistic",),
            ("strength", "n"),
            labels=LABELS,
        ),
    ),
    scored=False,
    milliseconds={"coverage": 60},
)
