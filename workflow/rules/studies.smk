# Each entry under `studies:` in the config, from its file to a report of its own.
use rule step as study_data with:
    input:
        file=study_file,
    output:
        data="results/studies/{name}/data.parquet",
        notes="results/studies/{name}/data_notes.parquet",
    log:
        "logs/studies/{name}/data.json",
    resources:
        mem_mb=memory.for_reading,
        runtime=60,
    params:
        **step("studies.data:tidy", "studies.{name}", name=study_name),


use rule step as study_first_stage with:
    input:
        data=rules.study_data.output.data,
    output:
        first_stage="results/studies/{name}/first_stage.parquet",
    log:
        "logs/studies/{name}/first_stage.json",
    resources:
        mem_mb=study_memory,
        runtime=60,
    params:
        **step("studies.data:first_stage", "studies.{name}"),


use rule step as study_estimates with:
    input:
        **rules.study_data.output,
    output:
        **{name: f"results/studies/{{name}}/{name}.parquet" for name in STUDY_TABLES},
        all_notes="results/studies/{name}/notes.parquet",
    log:
        "logs/studies/{name}/estimates.json",
    resources:
        mem_mb=study_memory,
        runtime=60,
    params:
        **step("studies.estimates:run", "seed", "studies.{name}", name=study_name, seconds=4),


use rule step as study_report with:
    input:
        **rules.study_first_stage.output,
        **rules.study_estimates.output,
    output:
        exhibits=study_exhibits(),
        page="results/studies/{name}/report.html",
    log:
        "logs/studies/{name}/report.json",
    params:
        **step(
            "studies.page:write",
            "studies.{name}",
            name=study_name,
            simulated=study_is_simulated,
            credit=study_credit,
        ),
