# The coverage of sieve_iv's uniform bands. Its table needs no rule of its own.


use rule step as sieve_coverage with:
    input:
        chunks=chunks("sieve", "coverage"),
    output:
        table="results/sieve/coverage.parquet",
    log:
        "logs/sieve/coverage.json",
    params:
        **step("montecarlo.summaries:summarise", "seed"),
