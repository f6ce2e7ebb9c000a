"""What the report shows and says of this paper."""

from ivlab.report.exhibits import Figure, Paper, Table

PAPER = Paper(
    id="deaner",
    citation="Deaner (2022)",
    title="Nonparametric Instrumental Variables Estimation Under Misspecification",
    version="We checked the manuscript of 13 December 2022. We had its text, but neither its "
    "figures nor its code, so the envelopes here are our reconstruction.",
    introduction="The paper asks what happens to a nonparametric instrumental variables estimate "
    "when the instrument is slightly invalid. It proposes to report bounds on the curve, given a "
    "limit on the violation and a limit on the curve's curvature. It finds that without such a "
    "limit on the curve a tiny violation can cause a large bias, and that in British data the "
    "fall of the food share with expenditure survives a moderate violation but not a severe one.",
    symbols={
        "h": "The structural curve: the share of food in the budget, by log total expenditure x.",
        "b": "The largest violation allowed: |E[y − h(x) | z]| ≤ b, where y is the food share and "
        "the instrument z is log wages.",
        "τ (tau)": "It sets b to the distance between the 0.5 − τ and 0.5 + τ quantiles of "
        "y − E[y | z]. The paper calls 0.01 mild, 0.05 moderate and 0.1 severe.",
        "c": "The limit on the curvature, which is the absolute second derivative of h.",
        "unit scale, raw units": "Curvature is measured with x mapped to [0, 1], or in the units "
        "of x itself.",
        "identified set": "All curves that meet the limits b and c.",
        "envelope": "The least (lower) or greatest (upper) value of h(x) in the identified set.",
        "sharp bound": "A bound on a difference such as h(5) − h(6) itself, which is tighter than "
        "a comparison of envelopes.",
        "breakdown": "The largest b at which every curve in the set still falls.",
        "direct interval": "How far a violation of at most b could have moved Horowitz's estimate.",
        "worst-case bias": "The largest error in an infinite sample that a violation of size b "
        "can cause.",
        "K": "The number of splines with which h is approximated.",
        "n": "The sample size.",
    },
    tables={
        "worst_case_biases": None,
        "set_sizes": None,
        "envelopes": "engel95",
        "panels": "engel95",
        "horowitz": "engel95",
        "breakdown": "engel95",
        "consistency": None,
    },
    notes=(
        "The text gives the curvature limit c no scale of its own, which implies the units of log "
        "expenditure. We score it with log expenditure mapped to [0, 1], a choice made by looking "
        "at the paper's results, and draw both.",
        "The size of the first stage is not stated. We fitted it to the three printed values of b.",
        "The paper adapts Horowitz's own code, which we did not have. We take his estimator's "
        "basis and penalty from Figure_2.R in a third party's replication, the GitHub repository "
        "LouisSirugue/Nonparametric-IV_Replication-of-Horowitz-2011, and tune nothing. A config "
        "that sets deaner.horowitz.ridge gets a ridged stand-in instead, and the results say so.",
    ),
    not_checked={
        "Theorems 2.2 and 2.3": "They give rates for the first stage and the splines. We check "
        "only the consistency that follows from them.",
        "Several regressors": "The theory allows them, but the application and our code have one.",
        "The general restriction (2.2)": "We impose a range, monotonicity, concavity or convexity "
        "and one limit on curvature, but no limit on the slope and none that varies with x.",
        "Appendix A.1": "It applies Theorem 1.2 to three published estimators by argument alone.",
        "The direct interval is attained, and linear in b (A.3)": "This is true by construction.",
    },
    exhibits=(
        Figure(
            "theorems",
            "Theorems 1.1 to 1.4",
            "This illustration is ours, and is no proof. In its population x and z are uniform, h "
            "lies in [0, 1], and conditioning on z shrinks the k-th cosine by 0.3 / k². The left "
            "panel shows the set's greatest width at three values of x, with K = 40. The right "
            "panel shows the bias for the curve and for two weighted means of it. The smooth "
            "mean's weight is a conditional mean of a function of z, and the step's is not.",
            findings=("set_shrinks", "bias_grows", "constrained_bias", "functionals"),
        ),
        Figure(
            "figure3_1_unit",
            "Figure 3.1, curvature on the unit scale",
            "These are our reconstructions of the identified sets for the food Engel curve, when "
            "the instrument's moment condition may fail by b and the curvature is at most c. They "
            "are not confidence bands. The paper finds a fall where the lower envelope at 5 is "
            "above the upper one at 6, and the gap is their difference. Shares above 0.45 are cut "
            "off.",
            source="engel95",
            findings=("mild", "moderate"),
        ),
        Figure(
            "figure3_1_raw",
            "Figure 3.1, curvature in raw units",
            "These are the sets of Figure 3.1 with c in the units of log expenditure.",
            source="engel95",
        ),
        Figure(
            "figureA_1",
            "Figure A.1",
            "The bands show how far a violation of size b could have moved the series estimate.",
            source="engel95",
        ),
        Figure(
            "breakdown",
            "Breakdown of the decline",
            "The lines show the largest b at which every curve in the set falls from 5 to 6, by "
            "bounding the difference and, as the paper does, by comparing the envelopes.",
            source="engel95",
            findings=("sharp",),
        ),
        Figure(
            "intervals",
            "The decline, with confidence intervals",
            "This figure is our addition, and is not scored. It shows bounds on h(5) − h(6) with "
            "curvature on the unit scale. The brackets give 95% intervals, which invert a "
            "conditional chi-squared test and take b as given.",
            source="engel95",
        ),
        Table(
            "consistency",
            "Theorem 2.1",
            "This table is our addition. It gives the largest distance between the estimated and "
            "the population's envelopes, at three values of x in a design of ours.",
            data="consistency",
            rows=("statistic",),
            columns=("n",),
            decimals=4,
            labels={"statistic": "", "distance": "Mean distance"},
        ),
    ),
    milliseconds={"consistency": 60},
    seedless_tables=("breakdown",),
)
