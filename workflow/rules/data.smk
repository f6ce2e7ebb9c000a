if workflow.is_main_process:
    forget_failed_downloads()


checkpoint download:
    output:
        status="results/data/{source}.status.json",
    log:
        "logs/data/download_{source}.json",
    conda:
        "../../environment.yml"
    resources:
        mem_mb=200,
        runtime=5,
    params:
        **step(
            "pipeline.datasets:download", source=lambda wildcards: vars(SOURCES[wildcards.source])
        ),
    shell:
        RUN_STEP


use rule step as tidy with:
    input:
        status=status_file("{source}"),
    output:
        data="results/data/{source}.parquet",
    log:
        "logs/data/{source}.json",
    wildcard_constraints:
        source="|".join(SOURCES),
    params:
        **step("pipeline.datasets:tidy", source=lambda wildcards: vars(SOURCES[wildcards.source])),


use rule step as engel_simulated with:
    output:
        data="results/data/engel_simulated.parquet",
    log:
        "logs/data/engel_simulated.json",
    params:
        **step("studies.engel_simulated:generate", "seed", "engel_simulated"),
