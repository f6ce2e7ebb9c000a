import sys
from pathlib import Path

from snakemake.exceptions import WorkflowError
from snakemake.utils import min_version, validate

min_version("9.27")

DEFAULTS = Path(workflow.basedir) / "config/config.yaml"


configfile: DEFAULTS


try:
    validate(config, "workflow/schemas/config.schema.yaml")
except WorkflowError as error:  # its own message prints the whole schema and config
    cause = error.__context__
    where = ".".join(map(str, cause.absolute_path)) or "the top level"
    reason = cause.schema.get("$comment", cause.message)
    raise WorkflowError(f"Invalid config, at {where}: {reason}") from None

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
        "results/data_editor.html",
        deleted_files("data"),


rule studies:
    input:
        study_files,


for paper in PAPERS:

    rule:
        name:
            paper
        input:
            paper_files(paper),


for each in workflow.rules:
    each.set_params(rule=each.name)  # for provenance
    if each.name != "simulate":  # the others take less time than a cluster takes to start one
        workflow.localrules(each.name)


report: "workflow/report.rst"


onstart:
    given = workflow.config_settings
    record_run([path for path in given.configfiles if path != DEFAULTS], given.config)
    if workflow.local_exec:
        warm.start()


onsuccess:
    print(closing_message(), file=sys.stderr)
