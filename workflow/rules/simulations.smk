# Each entry under `simulations:` in the config, from its chunks to a page of its own.
SETTINGS = "simulation.{name}.summary"


use rule step as simulate_defined with:
    output:
        chunk=r"results/simulations/{name,[\w-]+}/chunks/{estimator,[\w-]+}/{cells,\w+}/{start,\d+}-{stop,\d+}.parquet",
    log:
        "logs/simulations/{name}/chunks/{estimator}/{cells}/{start}-{stop}.json",
    priority: 1
    resources:
        mem_mb=doubling(lambda wildcards: plan(wildcards).settings["mem_mb"]),
        runtime=doubling(lambda wildcards: plan(wildcards).settings["runtime"]),
    params:
        **step(
            "simulations.chunk:run",
            "seed",
            "simulation.{name}.estimators.{estimator}",
            uses=lambda wildcards: plan(wildcards).code(wildcards.estimator),
            study=lambda wildcards: wildcards.name,
            cells=lambda wildcards: plan(wildcards).cells(wildcards),
            start=lambda wildcards: int(wildcards.start),
            stop=lambda wildcards: int(wildcards.stop),
        ),


use rule step as simulation_summary with:
    input:
        chunks=simulation_chunks,
    output:
        **{
            table: rf"results/simulations/{{name,[\w-]+}}/{table}.parquet"
            for table in ("summary", "overall", "spread", "intervals", "problems")
        },
    log:
        "logs/simulations/{name}/summary.json",
    params:
        **step(
            "simulations.summary:run",
            "seed",
            SETTINGS,
            uses=lambda wildcards: code_of(plan(wildcards).settings["design"]),
            study=lambda wildcards: wildcards.name,
        ),


use rule step as simulation_precision with:
    input:
        summary=rules.simulation_summary.output.summary,
    output:
        precision=r"results/simulations/{name,[\w-]+}/precision.parquet",
    log:
        "logs/simulations/{name}/precision.json",
    params:
        **step("simulations.summary:precision", "simulation.{name}.precision"),


use rule step as simulation_scorecard with:
    input:
        summary=rules.simulation_summary.output.summary,
        published=published_table,
    output:
        scores=r"results/simulations/{name,[\w-]+}/scorecard.parquet",
    log:
        "logs/simulations/{name}/scorecard.json",
    params:
        **step(
            "simulations.published:score",
            SETTINGS,
            "simulation.{name}.scoring",
            study=lambda wildcards: wildcards.name,
        ),


use rule step as simulation_page with:
    input:
        **rules.simulation_summary.output,
        **rules.simulation_precision.output,
        scores=simulation_scores,
    output:
        exhibits=[
            file
            for exhibit in SIMULATION_EXHIBITS
            for file in captioned(exhibit, r"simulations/{name,[\w-]+}", "simulations")
        ],
        page=r"results/simulations/{name,[\w-]+}/report.html",
    log:
        "logs/simulations/{name}/page.json",
    params:
        **step(
            "simulations.page:write",
            "seed",
            SETTINGS,
            "simulation.{name}.is_scored",
            study=lambda wildcards: wildcards.name,
            seconds=3,
        ),


use rule step as simulations_index with:
    input:
        pages=[f"results/simulations/{name}/report.html" for name in user_simulations(CONFIG)],
    output:
        page="results/simulations/report.html",
    log:
        "logs/simulations/index.json",
    params:
        **step("simulations.page:write_index", "index"),


rule simulations:
    input:
        rules.simulations_index.input,
        rules.simulations_index.output if CONFIG["index"] else [],
