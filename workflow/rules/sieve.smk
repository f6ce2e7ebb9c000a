use rule step as sieve_coverage with:
    input:
        chunks=chunks("sieve", "coverage"),
    output:
        table="results/sieve/coverage.parquet",
    log:
        "logs/sieve/coverage.json",
    params:
        **step("simulations.sieve.coverage:summarise", "seed"),
