# The rule that the others inherit. Each adds its files, and `params` from `step(...)`.
rule step:
    log:
        "logs/step.json",
    threads: 1
    resources:
        mem_mb=1000,
        runtime=10,
    shell:
        RUN_STEP
