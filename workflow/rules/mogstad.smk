# Mogstad, Santos and Torgovitsky (2018): bounds on treatment effects, in the paper's
# illustrations, in simulations and on census data.


use rule step as mogstad_bounds with:
    output:
        bounds="results/mogstad/bounds.parquet",
        responses="results/mogstad/responses.parquet",
        weights="results/mogstad/weights.parquet",
        on_values="results/mogstad/on_values.parquet",
        extrapolation="results/mogstad/extrapolation.parquet",
    log:
        "logs/mogstad/bounds.json",
    params:
        **step("papers.mogstad.illustrations:run"),


use rule step as mogstad_figures with:
    input:
        **rules.mogstad_bounds.output,
    output:
        figures=exhibit_outputs("mogstad", *(f"figure{number}" for number in range(1, 9))),
    log:
        "logs/mogstad/figures.json",
    params:
        **step("papers.mogstad.figures:illustrations"),


use rule step as mogstad_simulations with:
    input:
        consistency=chunks("mogstad", "consistency"),
        coverage=chunks("mogstad", "coverage"),
        bounds="results/mogstad/bounds.parquet",
    output:
        consistency="results/mogstad/consistency.parquet",
        coverage="results/mogstad/coverage.parquet",
    log:
        "logs/mogstad/simulations.json",
    params:
        **step("papers.mogstad.summaries:simulations", "seed"),


use rule step as mogstad_consistency_figure with:
    input:
        consistency="results/mogstad/consistency.parquet",
    output:
        figures=exhibit_outputs("mogstad", "consistency"),
    log:
        "logs/mogstad/consistency_figure.json",
    params:
        **step("papers.mogstad.figures:consistency"),


use rule step as mogstad_propensity with:
    input:
        data="results/data/angrist_evans.parquet",
    output:
        propensity="results/mogstad/census_propensity.parquet",
    log:
        "logs/mogstad/propensity.json",
    params:
        **step("papers.mogstad.census:propensity"),


use rule step as mogstad_census with:
    input:
        data="results/data/angrist_evans.parquet",
        propensity="results/mogstad/census_propensity.parquet",
    output:
        bounds="results/mogstad/census_bounds.parquet",
        intervals="results/mogstad/census_intervals.parquet",
    log:
        "logs/mogstad/census.json",
    params:
        **step("papers.mogstad.census:bounds", "seed", "mogstad.census"),


use rule step as mogstad_census_conditional with:
    input:
        data="results/data/angrist_evans.parquet",
    output:
        conditional="results/mogstad/census_conditional.parquet",
    log:
        "logs/mogstad/census_conditional.json",
    params:
        **step("papers.mogstad.census:conditional"),


use rule step as mogstad_walters with:
    output:
        bounds="results/mogstad/walters.parquet",
    log:
        "logs/mogstad/walters.json",
    params:
        **step("papers.mogstad.walters:run"),


use rule step as mogstad_vignette_census with:
    input:
        data="results/data/angrist_evans.parquet",
    output:
        bounds="results/mogstad/vignette_census.parquet",
    log:
        "logs/mogstad/vignette_census.json",
    params:
        **step("papers.mogstad.vignette:census"),


use rule step as mogstad_vignette_simulated with:
    input:
        data="results/data/ivmte_simulated.parquet",
    output:
        bounds="results/mogstad/vignette_simulated.parquet",
    log:
        "logs/mogstad/vignette_simulated.json",
    params:
        **step("papers.mogstad.vignette:simulated"),


use rule step as mogstad_scores with:
    input:
        unpack(
            if_available(
                angrist_evans={"vignette_census": "results/mogstad/vignette_census.parquet"},
                ivmte_simulated={
                    "vignette_simulated": "results/mogstad/vignette_simulated.parquet"
                },
            )
        ),
        walters="results/mogstad/walters.parquet",
        published_walters=published("mogstad_walters"),
        published_vignette=published("ivmte_vignette"),
        bounds="results/mogstad/bounds.parquet",
        published=published("mogstad_bounds"),
    output:
        scores="results/mogstad/scores.parquet",
    log:
        "logs/mogstad/scores.json",
    params:
        **step("papers.mogstad.scores:run"),
