import sys
from pathlib import Path

from snakemake.utils import min_version, validate

min_version("9.27")


configfile: Path(workflow.basedir) / "config/config.yaml"


validate(config, "workflow/schemas/config.schema.yaml")

PAPERS = ["deaner", "escanciano", "beyhum", "mogstad", "babii", "sieve"]


include: "workflow/rules/common.smk"
include: "workflow/rules/step.smk"
include: "workflow/rules/data.smk"
include: "workflow/rules/montecarlo.smk"


for paper in PAPERS:

    include: f"workflow/rules/{paper}.smk"


include: "workflow/rules/studies.smk"
include: "workflow/rules/report.smk"


rule all:
    default_target: True
    input:
        [paper_files(paper) for paper in PAPERS],
        study_files,
        "results/scorecard.parquet",
        "results/report.html",


rule studies:
    input:
        study_files,


for paper in PAPERS:

    rule:
        name:
            paper
        input:
            paper_files(paper),


# Provenance names the rule that wrote each file.
for each in workflow.rules:
    each.set_params(rule=each.name)


onsuccess:
    print(closing_message(), file=sys.stderr)
