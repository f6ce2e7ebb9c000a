import os
import sys
from pathlib import Path

from snakemake.utils import min_version

min_version("9.27")

if sys.platform == "win32":
    sys.exit("ivlab: error: The workflow does not run on Windows. Use WSL.")

ROOT = Path(workflow.basedir)
# No file of the user's, such as a random.py, may stand in for one of Python's, here or on a node.
sys.path[:] = [entry for entry in sys.path if Path(entry).resolve() not in (ROOT, Path.cwd())]
os.environ.update(PYTHONSAFEPATH="1")
if (ROOT / "src/ivlab").is_dir():
    # A clone runs its own code, whatever other copy is installed.
    sys.path.insert(0, str(ROOT / "src"))
    paths = filter(None, [str(ROOT / "src"), os.getenv("PYTHONPATH")])
    os.environ.update(PYTHONPATH=os.pathsep.join(paths))

from ivlab.pipeline.config.run import PAPERS
from ivlab.pipeline.runner.driver import Driver

DRIVER = Driver(workflow)


include: "workflow/rules/common.smk"
include: "workflow/rules/step.smk"
include: "workflow/rules/data.smk"
include: "workflow/rules/montecarlo.smk"


for paper in [name for name in PAPERS if name != "sieve"]:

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
        "results/scorecard.parquet",
        "results/report.html",
        "results/data_editor.html",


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
    # The others take less time than a cluster takes to start one.
    if each.name not in ("simulate", "simulate_defined"):
        workflow.localrules(each.name)


report: "workflow/report.rst"
