# From each download in data/sources.yaml to a tidy table, and the simulated Engel data.
# The driver has tried the download by the time that its rule runs, which records the outcome.


use rule step as download with:
    output:
        status=status_file("{source}"),
    log:
        "logs/data/download_{source}.json",
    wildcard_constraints:
        source="|".join(SOURCES),
    params:
        **step(
            "datasets.steps:download",
            "sources.{source}",
            status=lambda wildcards: DRIVER.status(wildcards.source),
        ),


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
        **step("datasets.steps:tidy"),


use rule step as engel_simulated with:
    output:
        data="results/data/engel_simulated.parquet",
    log:
        "logs/data/engel_simulated.json",
    params:
        **step("datasets.engel_simulated:generate", "seed", "engel_simulated"),


# Each paper and study that uses the simulated data draws them under its own seed.
use rule engel_simulated as own_engel_simulated with:
    output:
        data=r"results/{folder,\w+/simulated|studies/[\w-]+}/engel_simulated.parquet",
    log:
        "logs/{folder}/engel_simulated.json",
