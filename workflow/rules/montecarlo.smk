# Scatters any study: the section <paper>.<study> of the config, and the module of that name.
# A chunk is named by its replications, so a longer or a reduced run leaves the others alone.
use rule step as simulate with:
    output:
        chunk=r"results/{paper,\w+}/chunks/{study,\w+}/{start,\d+}-{stop,\d+}.parquet",
    log:
        "logs/{paper}/chunks/{study}/{start}-{stop}.json",
    priority: 1
    resources:
        mem_mb=1000,
        runtime=5,
    params:
        **step(
            "montecarlo.chunks:run",
            "seed",
            "{paper}.{study}.design",
            uses=["papers.{paper}.{study}"],
            study=lambda wildcards: f"{wildcards.paper}.{wildcards.study}",
            start=lambda wildcards: int(wildcards.start),
            stop=lambda wildcards: int(wildcards.stop),
        ),
