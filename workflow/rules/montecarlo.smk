# One chunk of any paper's simulation, from the section <paper>.<simulation> of the config and the
# module of that name.
# A chunk is named by its replications, so a longer or a reduced run leaves the others alone.
use rule step as simulate with:
    output:
        chunk=r"results/{paper,\w+}/chunks/{simulation,\w+}/{start,\d+}-{stop,\d+}.parquet",
    log:
        "logs/{paper}/chunks/{simulation}/{start}-{stop}.json",
    priority: 1
    resources:
        mem_mb=doubling(1000),
        runtime=doubling(chunk_minutes),
    params:
        **step(
            "montecarlo.chunks:run",
            "seed",
            "{paper}.{simulation}.design",
            uses=lambda wildcards: [module_of(wildcards.paper, wildcards.simulation)],
            seconds=chunk_seconds,
            study=lambda wildcards: f"{wildcards.paper}.{wildcards.simulation}",
            start=lambda wildcards: int(wildcards.start),
            stop=lambda wildcards: int(wildcards.stop),
        ),
