# Babii and Florens (2021): spectral estimators when the curve is not identified.


use rule step as babii_table1 with:
    input:
        chunks=chunks("babii", "table1"),
    output:
        table="results/babii/table1.parquet",
        bands="results/babii/bands.parquet",
        floor="results/babii/floor.parquet",
        distances="results/babii/distances.parquet",
    log:
        "logs/babii/table1.json",
    params:
        **step("papers.babii.summaries:errors", "seed"),


use rule step as babii_extensions with:
    input:
        schemes=chunks("babii", "schemes"),
        rules=chunks("babii", "rules"),
        diameter=chunks("babii", "diameter"),
        limit=chunks("babii", "limit"),
        irrelevant=chunks("babii", "irrelevant"),
    output:
        schemes="results/babii/schemes.parquet",
        rules="results/babii/rules.parquet",
        diameter="results/babii/diameter.parquet",
        limit="results/babii/limit.parquet",
        irrelevant="results/babii/irrelevant.parquet",
    log:
        "logs/babii/extensions.json",
    params:
        **step("papers.babii.summaries:extensions", "seed"),


use rule step as babii_figures with:
    input:
        bands="results/babii/bands.parquet",
        schemes="results/babii/schemes.parquet",
        limit="results/babii/limit.parquet",
    output:
        figures=exhibit_outputs("babii", "figure1", "schemes", "limit"),
    log:
        "logs/babii/figures.json",
    params:
        **step("papers.babii.figures:run"),


use rule step as babii_scores with:
    input:
        table="results/babii/table1.parquet",
        published=published("babii_table1"),
    output:
        scores="results/babii/scores.parquet",
    log:
        "logs/babii/scores.json",
    params:
        **step("papers.babii.summaries:scores"),


use rule step as babii_convergence with:
    input:
        chunks=chunks("babii", "convergence"),
    output:
        table="results/babii/convergence.parquet",
    log:
        "logs/babii/convergence.json",
    params:
        **step("montecarlo.summaries:summarise", "seed"),
