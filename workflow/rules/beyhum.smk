# Beyhum, Lapenta and Lavergne (2024): smoothing splines, in a simulation and on Engel curves.


use rule step as beyhum_table1 with:
    input:
        chunks=chunks("beyhum", "table1"),
    output:
        table="results/beyhum/table1.parquet",
        curves="results/beyhum/average_curves.parquet",
        floor="results/beyhum/floor.parquet",
    log:
        "logs/beyhum/table1.json",
    params:
        **step("papers.beyhum.summaries:run", "seed"),


use rule step as beyhum_as_printed with:
    input:
        chunks=chunks("beyhum", "as_printed"),
    output:
        table="results/beyhum/table1_as_printed.parquet",
    log:
        "logs/beyhum/as_printed.json",
    params:
        **step("papers.beyhum.summaries:run", "seed"),


use rule step as beyhum_figure2 with:
    input:
        curves="results/beyhum/average_curves.parquet",
    output:
        figures=exhibit_outputs("beyhum", "figure2"),
    log:
        "logs/beyhum/figure2.json",
    params:
        **step("papers.beyhum.figures:averages"),


use rule step as beyhum_engel with:
    input:
        data=engel_data,
    output:
        curves="results/{folder}/engel_curves.parquet",
        penalties="results/{folder}/engel_penalties.parquet",
    log:
        "logs/{folder}/engel.json",
    wildcard_constraints:
        folder="beyhum|beyhum/simulated",
    params:
        **step("papers.beyhum.engel:run", "seed", "beyhum.engel", simulated=is_simulated),


use rule step as beyhum_engel_figures with:
    input:
        curves="results/{folder}/engel_curves.parquet",
        penalties="results/{folder}/engel_penalties.parquet",
    output:
        figures=exhibit_outputs("beyhum", "figure1", "penalties", folder="{folder}"),
    log:
        "logs/{folder}/engel_figures.json",
    wildcard_constraints:
        folder="beyhum|beyhum/simulated",
    params:
        **step("papers.beyhum.figures:engel", simulated=is_simulated),


use rule step as beyhum_scores with:
    input:
        table="results/beyhum/table1.parquet",
        published=published("beyhum_table1"),
    output:
        scores="results/beyhum/scores.parquet",
    log:
        "logs/beyhum/scores.json",
    params:
        **step("papers.beyhum.scores:run"),


use rule step as beyhum_consistency with:
    input:
        chunks=chunks("beyhum", "consistency"),
    output:
        table="results/beyhum/consistency.parquet",
    log:
        "logs/beyhum/consistency.json",
    params:
        **step("montecarlo.summaries:summarise", "seed"),
