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
    introduction="A uniform confidence band should contain the whole true curve in 95% of samples. "
    "Chen, Christensen and Kankanala propose one for sieve IV, which fits the curve with splines "
    "and lets the data choose how many. We simulate a wiggly curve to see how often our "
    "implementation's band covers it.",
    symbols={
        "n": "The sample size.",
        "strength": "The correlation between the normal variables behind the regressor and the "
        "instrument.",
        "dimension": "The number of splines that the data choose for the curve.",
        "coverage": "The share of samples in which the band contains the whole true curve.",
    },
    not_checked={
        "The authors' own simulations": "This section tests the library, and is no replication."
    },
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
