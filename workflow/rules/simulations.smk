# Each entry under `simulations:` in the config, from its chunks to a page of its own.

# The settings that a summary and all that follows it depend on.
SETTINGS = "simulation.{name}.summary"

# The further files and folders on which the user's functions rest.
DEPENDS = "simulation.{name}.depends"


# A chunk is one estimator on a set of cells, named by their digest, and a range of replications.
use rule step as simulate_defined with:
    output:
        chunk=r"results/simulations/{name,[\w-]+}/chunks/{estimator,[\w-]+}/{cells,\w+}/{start,\d+}-{stop,\d+}.parquet",
    log:
        "logs/simulations/{name}/chunks/{estimator}/{cells}/{start}-{stop}.json",
    priority: 1
    resources:
        mem_mb=doubling(lambda wildcards: chunk_plan(wildcards).settings["mem_mb"]),
        runtime=doubling(lambda wildcards: chunk_plan(wildcards).runtime),
    params:
        **step(
            "simulations.chunk:run",
            "seed",
            "simulation.{name}.estimators.{estimator}",
            DEPENDS,
            uses=lambda wildcards: chunk_plan(wildcards).code(wildcards.estimator),
            study=simulation_name,
            cells=lambda wildcards: chunk_plan(wildcards).cells(wildcards),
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
            "simulations.truth_record:summarise",
            "seed",
            SETTINGS,
            DEPENDS,
            uses=summary_code,
            study=simulation_name,
        ),


# This is apart from the summary, so that another `precision` redoes nothing slow.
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
            study=simulation_name,
        ),


# Each figure is a job of its own, so that they are drawn side by side.
use rule step as simulation_measures_figure with:
    input:
        summary=rules.simulation_summary.output.summary,
    output:
        figure=simulation_exhibits("measures"),
    log:
        "logs/simulations/{name}/measures_figure.json",
    params:
        **step("simulations.figures:write", figure="measures", level=simulation_level),


use rule step as simulation_estimates_figure with:
    input:
        summary=rules.simulation_summary.output.summary,
        spread=rules.simulation_summary.output.spread,
    output:
        figure=simulation_exhibits("estimates"),
    log:
        "logs/simulations/{name}/estimates_figure.json",
    params:
        **step("simulations.figures:write", figure="estimates", level=simulation_level),


use rule step as simulation_coverage_figure with:
    input:
        summary=rules.simulation_summary.output.summary,
        intervals=rules.simulation_summary.output.intervals,
    output:
        figure=simulation_exhibits("coverage"),
    log:
        "logs/simulations/{name}/coverage_figure.json",
    params:
        **step("simulations.figures:write", figure="coverage", level=simulation_level),


use rule step as simulation_page with:
    input:
        **rules.simulation_summary.output,
        **rules.simulation_precision.output,
        scores=simulation_scores,
        figures=[
            *rules.simulation_measures_figure.output,
            *rules.simulation_estimates_figure.output,
            *rules.simulation_coverage_figure.output,
        ],
    output:
        exhibits=simulation_exhibits("summary", "overall", "precision"),
        page=r"results/simulations/{name,[\w-]+}/report.html",
    log:
        "logs/simulations/{name}/page.json",
    params:
        **step(
            "simulations.page:write",
            "seed",
            SETTINGS,
            "simulation.{name}.is_scored",
            study=simulation_name,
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
