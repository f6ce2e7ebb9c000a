# The whole workflow. docs/architecture.md explains how its rules, steps and audit fit together.

import os
import sys
from pathlib import Path

if sys.platform == "win32":
    sys.exit("ivlab: error: The workflow does not run on Windows. Use WSL.")

ROOT = Path(str(workflow.current_basedir)).resolve()

# A user's Snakefile that has this one as a module keeps its own first rule as its default target.
IS_FIRST = workflow.default_target is None

# No file of the user's, such as a random.py, may stand in for one of Python's, here or on a node.
# A user's own Snakefile and rules may well import their neighbours.
if Path(workflow.basedir).resolve() == ROOT:
    sys.path[:] = [entry for entry in sys.path if Path(entry).resolve() not in (ROOT, Path.cwd())]
    os.environ.update(PYTHONSAFEPATH="1")

# A clone runs its own code, whatever other copy is installed.
if (ROOT / "src/ivlab").is_dir():
    sys.path.insert(0, str(ROOT / "src"))
    search_path = [str(ROOT / "src"), os.getenv("PYTHONPATH")]
    os.environ.update(PYTHONPATH=os.pathsep.join(filter(None, search_path)))

from ivlab.pipeline.config.run import PAPERS
from ivlab.pipeline.runner import own_rules, replanning
from ivlab.pipeline.runner.driver import Driver

DRIVER = Driver.of(workflow)


include: "workflow/functions/common.smk"
include: "workflow/functions/papers.smk"
include: "workflow/functions/studies.smk"
include: "workflow/functions/simulations.smk"
include: "workflow/rules/step.smk"
include: "workflow/rules/data.smk"
include: "workflow/rules/montecarlo.smk"


for paper in PAPERS:

    include: f"workflow/rules/{paper}.smk"


include: "workflow/rules/studies.smk"
include: "workflow/rules/simulations.smk"
include: "workflow/rules/report.smk"


rule all:
    default_target: IS_FIRST
    input:
        [paper_files(paper) for paper in PAPERS],
        study_files,
        rules.simulations.input,
        "results/data/engel_simulated.parquet",
        "results/scorecard.parquet",
        "results/report.html",
        "results/data_editor.html",


rule studies:
    input:
        study_files,


# Each paper is a target of its own, as in `ivlab replicate beyhum`.
for paper in PAPERS:

    rule:
        name:
            paper
        input:
            paper_files(paper),


if DRIVER.request:

    rule:
        name:
            replanning.TARGET
        input:
            DRIVER.request.files,


own_rules.adopt(workflow)


report: "workflow/report.rst"
