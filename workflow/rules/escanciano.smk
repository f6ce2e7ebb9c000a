# Escanciano and Li (2018): the optimal linear IV approximation, in three simulations.


use rule step as escanciano_estimates with:
    input:
        chunks=chunks("escanciano", "estimates"),
    output:
        accuracy="results/escanciano/tables1-3.parquet",
        rejections="results/escanciano/tables4-5.parquet",
        coverage="results/escanciano/coverage.parquet",
        quartiles="results/escanciano/quartiles.parquet",
    log:
        "logs/escanciano/estimates.json",
    params:
        **step("papers.escanciano.summaries:estimates", "seed"),


use rule step as escanciano_tuning with:
    input:
        chunks=chunks("escanciano", "tuning"),
    output:
        mse="results/escanciano/tables6-8.parquet",
    log:
        "logs/escanciano/tuning.json",
    params:
        **step("papers.escanciano.summaries:tuning", "seed"),


use rule step as escanciano_power with:
    input:
        chunks=chunks("escanciano", "power"),
    output:
        power="results/escanciano/power.parquet",
    log:
        "logs/escanciano/power.json",
    params:
        **step("papers.escanciano.summaries:power", "seed"),


use rule step as escanciano_figures with:
    input:
        power="results/escanciano/power.parquet",
    output:
        figures=exhibit_outputs("escanciano", "power"),
    log:
        "logs/escanciano/figures.json",
    params:
        **step("papers.escanciano.figures:draw"),


use rule step as escanciano_scores with:
    input:
        accuracy="results/escanciano/tables1-3.parquet",
        rejections="results/escanciano/tables4-5.parquet",
        mse="results/escanciano/tables6-8.parquet",
        published_accuracy=published("escanciano_tables1-3"),
        published_rejections=published("escanciano_tables4-5"),
        published_mse=published("escanciano_tables6-8"),
        held_out_mse=published("escanciano_tables6-8_holdout"),
    output:
        scores="results/escanciano/scores.parquet",
        agreement="results/escanciano/agreement.parquet",
    log:
        "logs/escanciano/scores.json",
    params:
        **step("papers.escanciano.scores:run"),
