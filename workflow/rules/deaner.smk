# Deaner (2022): bounds on Engel curves when the instrument may be invalid.
# The wildcard `folder` runs a rule twice, on the real data and on simulated data.


use rule step as deaner_first_stage with:
    input:
        data=engel_data,
    output:
        first_stage="results/{folder,deaner|deaner/simulated}/first_stage.parquet",
        residuals="results/{folder,deaner|deaner/simulated}/residuals.parquet",
    log:
        "logs/{folder}/first_stage.json",
    params:
        **step("papers.deaner.first_stage:run", "deaner.first_stage", simulated=is_simulated),


use rule step as deaner_envelopes with:
    input:
        first_stage="results/{folder}/first_stage.parquet",
        residuals="results/{folder}/residuals.parquet",
    output:
        envelopes="results/{folder,deaner|deaner/simulated}/envelopes.parquet",
        panels="results/{folder,deaner|deaner/simulated}/panels.parquet",
    log:
        "logs/{folder}/envelopes.json",
    params:
        **step(
            "papers.deaner.bounds:envelopes",
            "deaner.x_points",
            "deaner.envelopes",
            simulated=is_simulated,
        ),


use rule step as deaner_breakdown with:
    input:
        first_stage="results/{folder}/first_stage.parquet",
    output:
        breakdown="results/{folder,deaner|deaner/simulated}/breakdown.parquet",
    log:
        "logs/{folder}/breakdown.json",
    params:
        **step(
            "papers.deaner.bounds:breakdown",
            "deaner.x_points",
            "deaner.breakdown",
            simulated=is_simulated,
        ),


use rule step as deaner_intervals with:
    input:
        data=engel_data,
    output:
        intervals="results/{folder,deaner|deaner/simulated}/intervals.parquet",
    log:
        "logs/{folder}/intervals.json",
    params:
        **step(
            "papers.deaner.intervals:run",
            "deaner.first_stage",
            "deaner.envelopes",
            simulated=is_simulated,
        ),


use rule step as deaner_horowitz with:
    input:
        data=engel_data,
    output:
        horowitz="results/{folder,deaner|deaner/simulated}/horowitz.parquet",
    log:
        "logs/{folder}/horowitz.json",
    params:
        **step(
            "papers.deaner.horowitz:run",
            "deaner.x_points",
            "deaner.horowitz",
            simulated=is_simulated,
        ),


use rule step as deaner_figures with:
    input:
        envelopes="results/{folder}/envelopes.parquet",
        breakdown="results/{folder}/breakdown.parquet",
        horowitz="results/{folder}/horowitz.parquet",
        intervals="results/{folder}/intervals.parquet",
    output:
        figures=exhibit_outputs(
            "deaner",
            "figure3_1_unit",
            "figure3_1_raw",
            "figureA_1",
            "breakdown",
            "intervals",
            folder="{folder}",
        ),
    log:
        "logs/{folder}/figures.json",
    wildcard_constraints:
        folder="deaner|deaner/simulated",
    params:
        **step("papers.deaner.figures:draw", simulated=is_simulated),


use rule step as deaner_theorems with:
    output:
        worst_case_biases="results/deaner/worst_case_biases.parquet",
        set_sizes="results/deaner/set_sizes.parquet",
    log:
        "logs/deaner/theorems.json",
    params:
        **step("papers.deaner.theorems:run"),


use rule step as deaner_theorems_figure with:
    input:
        worst_case_biases="results/deaner/worst_case_biases.parquet",
        set_sizes="results/deaner/set_sizes.parquet",
    output:
        figures=exhibit_outputs("deaner", "theorems"),
    log:
        "logs/deaner/theorems_figure.json",
    params:
        **step("papers.deaner.figures:draw_theorems"),


use rule step as deaner_scores with:
    input:
        unpack(
            if_available(
                engel95=dict(
                    envelopes="results/deaner/envelopes.parquet",
                    panels="results/deaner/panels.parquet",
                    horowitz="results/deaner/horowitz.parquet",
                    residuals="results/deaner/residuals.parquet",
                )
            )
        ),
        published=published("deaner_claims"),
    output:
        scores="results/deaner/scores.parquet",
    log:
        "logs/deaner/scores.json",
    params:
        **step("papers.deaner.scores:run"),


use rule step as deaner_consistency with:
    input:
        chunks=chunks("deaner", "consistency"),
    output:
        table="results/deaner/consistency.parquet",
    log:
        "logs/deaner/consistency.json",
    params:
        **step("montecarlo.summaries:summarise", "seed"),
