# The whole workflow. docs/architecture.md explains how its rules, steps and audit fit together.

import os
import sys
from pathlib import Path

if sys.platform == "win32":
    sys.exit("ivlab: error: The workflow does not run on Windows. Use WSL.")

ROOT = Path(workflow.basedir)

# No file of the user's, such as a random.py, may stand in for one of Python's, here or on a node.
sys.path[:] = [entry for entry in sys.path if Path(entry).resolve() not in (ROOT, Path.cwd())]
os.environ.update(PYTHONSAFEPATH="1")

# A clone runs its own code, whatever other copy is installed.
if (ROOT / "src/ivlab").is_dir():
    sys.path.insert(0, str(ROOT / "src"))
    search_path = [str(ROOT / "src"), os.getenv("PYTHONPATH")]
    os.environ.update(PYTHONPATH=os.pathsep.join(filter(None, search_path)))

from ivlab.pipeline.config.run import PAPERS
from ivlab.pipeline.runner.driver import Driver

DRIVER = Driver(workflow)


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
    default_target: True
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


# Any other job takes less time than a cluster takes to start one.
CLUSTER_RULES = ("simulate", "simulate_defined")

for defined_rule in workflow.rules:
    # A step records the name of its rule, which a shell command cannot otherwise see.
    defined_rule.set_params(rule=defined_rule.name)

    if defined_rule.name not in CLUSTER_RULES:
        workflow.localrules(defined_rule.name)


report: "workflow/report.rst"
