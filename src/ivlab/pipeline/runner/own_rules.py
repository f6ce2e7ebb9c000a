"""Which of a workflow's rules are ivlab's, when a user's Snakefile has it as a module.

The audit governs the *steps*, which are our rules that make files. Any other rule keeps Snakemake's
usual behaviour: it goes by clock times, it has no provenance, and it may run on a cluster.
"""

import json
from collections.abc import Iterable
from pathlib import Path

from snakemake.dag import DAG
from snakemake.jobs import Job
from snakemake.rules import Rule
from snakemake.workflow import Workflow

from ivlab.artifacts.job import input_name, wiring_digest
from ivlab.artifacts.provenance import RESULTS, Provenance
from ivlab.pipeline.runner.rule_params import RUNNER, named_files

# Any other job takes less time than a cluster takes to start one.
CLUSTER_RULES = ("simulate", "simulate_defined")


def is_step(rule: Rule | None) -> bool:
    """Whether a rule has its `params` from `rule_params.step_params`."""
    return rule is not None and rule.params.get("command") == RUNNER


def has_a_producer(workflow: Workflow, file: str) -> bool:
    """Whether the file's name matches an output of some rule, ours or the user's."""
    return any(rule.is_producer(file) for rule in workflow.rules)


def step_jobs(jobs: Iterable[Job]) -> list[Job]:
    """Those of the jobs that run a step and make some file."""
    return [job for job in jobs if is_step(job.rule) and job.output]


def planned_records(dag: DAG) -> dict[Path, Provenance]:
    """For each step's output, the part of its provenance that is known before its job has run."""
    records: dict[Path, Provenance] = {}
    for job in step_jobs(dag.jobs):
        record = json.loads(job.params.step)
        record["rule"] = job.params.rule
        record["inputs"] = [input_name(file) for file in job.input]
        record["wiring"] = wiring_digest(named_files(job.input), named_files(job.output))

        for file in job.output:
            records[Path(file)] = record

    return records


def users_results(dag: DAG) -> list[str]:
    """The files under results/ that the user's own rules make."""
    files: list[Path] = []
    for job in dag.jobs:
        if not is_step(job.rule):
            files.extend(map(Path, job.products()))

    return [file.as_posix() for file in files if file.is_relative_to(RESULTS)]


def adopt(workflow: Workflow) -> None:
    """Tell each step its name, and keep the short ones off the cluster.

    A step records the name of its rule, which a shell command cannot otherwise see. That is the
    name in our Snakefile, so a result is the same under `use rule * from ivlab as iv_*`.
    """
    for name, proxy in workflow.modifier.rule_proxies._rules.items():
        rule = proxy.rule
        is_imported = workflow.is_rule(rule.name) and workflow.get_rule(rule.name) is rule
        if not is_imported or not is_step(rule):
            continue

        rule.set_params(rule=name)
        if name not in CLUSTER_RULES:
            workflow.localrules(rule.name)
