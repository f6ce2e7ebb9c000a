"""Every change that ivlab makes to Snakemake, each with its reason.

Snakemake decides which jobs are due from clock times and from its own records in .snakemake/, and
it has no option with which a workflow can decide that for itself. ivlab promises that only content
counts, so it replaces these functions. For a rule that is not ours, each does what it did before.

    Workflow.execute         lock the folder before a run, and audit the targets after it
    Workflow._prepare_dag    reach the graph of jobs before Snakemake fills it
    DAG.update_needrun       let the audit say which jobs are due
    DAG.check_output_mtime   accept an output that seems older than its input
    _IOFile.is_newer         never rerun a job because of a clock time
    Persistence's answers    never rerun a job, or refuse to, because of a record in .snakemake/
    Persistence._params      record a step's parameters without importing pandas
    GroupJob.log_error       keep the reason for which a cluster refused a submission

None of them is public. If Snakemake renamed one, assigning to the old name would succeed and do
nothing, and a run would skip its checks in silence. So `install` refuses any release of Snakemake
but the tested one, and any that lacks a name on which a patch relies.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Protocol

import snakemake.api  # its other modules import each other, and load only from here
from snakemake.dag import DAG
from snakemake.io import _IOFile
from snakemake.jobs import GroupJob, Job
from snakemake.logging import logger
from snakemake.persistence import NO_PARAMS_CHANGE
from snakemake.workflow import Workflow

from ivlab.errors import IvlabError
from ivlab.pipeline.runner import slurm
from ivlab.pipeline.runner.own_rules import is_step

# pyproject.toml allows the same minor version, and no other.
TESTED_VERSION = "9.27"
REMEDY = f"Install the tested release with: pip install 'snakemake=={TESTED_VERSION}.*'"


class Hooks(Protocol):
    """The points at which the patches hand control to ivlab. `Driver` provides them."""

    def due_files(self, dag: DAG) -> list[str]:
        """The outputs in the graph of jobs that must be made, or made again."""

    def supervise(self, execute: Callable[[], object]) -> None:
        """Call `execute`, which runs the jobs, with whatever must come before and after."""

    def before_the_first_job(self) -> None:
        """Prepare for the jobs. This is called only if some job is due."""

    def is_done(self, job: Job) -> bool:
        """Whether all of a job's outputs are there and current."""


def install(workflow: Workflow, hooks: Hooks) -> None:
    """Apply every patch, or raise an error if this Snakemake cannot take one of them."""
    if not snakemake.__version__.startswith(f"{TESTED_VERSION}."):
        raise IvlabError(
            f"ivlab has not been tested on Snakemake {snakemake.__version__}. {REMEDY}"
        )

    require(Workflow, "execute", "_prepare_dag")
    require(DAG, "update_needrun", "check_output_mtime")
    require(_IOFile, "is_newer")
    require(GroupJob, "log_error")

    require(workflow, "_onstart")

    _ignore_clock_times()
    _ask_what_is_due(workflow, hooks)
    _supervise_real_runs(workflow, hooks)
    _keep_a_groups_error_message()


def require(owner: object, *names: str) -> None:
    """Raise an error unless a class or an object of Snakemake's has all of these attributes."""
    owner_type = owner if isinstance(owner, type) else type(owner)
    for name in names:
        if not hasattr(owner, name):
            raise IvlabError(
                f"This Snakemake has no {owner_type.__name__}.{name}, without which ivlab cannot "
                f"check that results are current. {REMEDY}"
            )


def _ignore_clock_times() -> None:
    """Copying a folder, or a node's clock, must neither rerun a job nor fail one."""

    is_newer = _IOFile.is_newer
    check_output_mtime = DAG.check_output_mtime

    async def is_newer_for_other_rules(file: _IOFile, time: float) -> bool:
        # An input belongs to the rule that reads it.
        return not is_step(file.rule) and await is_newer(file, time)

    async def check_output_mtime_of_other_rules(dag: DAG, job: Job, files: list[_IOFile]) -> None:
        if not is_step(job.rule):
            await check_output_mtime(dag, job, files)

    _IOFile.is_newer = is_newer_for_other_rules
    DAG.check_output_mtime = check_output_mtime_of_other_rules


def _ask_what_is_due(workflow: Workflow, hooks: Hooks) -> None:
    """Turn off Snakemake's own reasons to rerun a step, and force the jobs that `hooks` names."""
    prepare_dag = workflow._prepare_dag

    def prepare_dag_for_the_audit(*arguments: Any, **options: Any) -> None:
        prepare_dag(*arguments, **options)
        require(workflow.dag, "forcefiles")
        _ignore_snakemakes_records(workflow.persistence)
        _record_params_without_pandas(workflow.persistence)

        # A cluster's node does what it is sent.
        if workflow.is_main_process:
            _force_due_files(workflow.dag, hooks)

    workflow._prepare_dag = prepare_dag_for_the_audit


def _ignore_snakemakes_records(persistence: Any) -> None:
    """A copied folder or an archive lacks .snakemake/, so nothing there may count for a step.

    Nor is a step's file ever incomplete, as each is written whole or not at all.
    """

    async def no_files() -> list[str]:
        return []

    # Each question about a job, and how to give the answer that asks for no rerun.
    no_rerun_answers: dict[str, Callable[[], object]] = {
        "params_changed": lambda: NO_PARAMS_CHANGE,
        "input_changed": list,
        "code_changed": list,
        "software_stack_changed": list,
        "has_metadata": lambda: True,
        "has_outdated_metadata": lambda: False,
        "incomplete": no_files,
    }
    require(persistence, *no_rerun_answers)

    def for_other_rules(question: Callable[..., object], no_rerun: Callable[[], object]) -> Any:
        def answer(job: Job, *arguments: Any, **options: Any) -> object:
            if not job.is_group() and is_step(job.rule):
                return no_rerun()
            return question(job, *arguments, **options)

        return answer

    for name, no_rerun in no_rerun_answers.items():
        setattr(persistence, name, for_other_rules(getattr(persistence, name), no_rerun))


def _record_params_without_pandas(persistence: Any) -> None:
    """Snakemake imports pandas in case a parameter is a data frame, while the next jobs wait."""
    require(persistence, "_params")
    params_of = persistence._params

    def params_as_text(job: Job) -> list[str]:
        if not is_step(job.rule):
            return params_of(job)
        return sorted(repr(value) for value in job.non_derived_params)

    persistence._params = params_as_text


def _force_due_files(dag: DAG, hooks: Hooks) -> None:
    """Snakemake calls `update_needrun` when it knows the jobs and has yet to choose any.

    It calls it again after a user's checkpoint, which may have added jobs of ours.
    """
    update_needrun = dag.update_needrun
    audited_jobs: set[Job] | None = None

    async def update_needrun_by_the_audit(*arguments: Any, **options: Any) -> None:
        nonlocal audited_jobs
        if audited_jobs is None or not audited_jobs.issuperset(dag.jobs):
            audited_jobs = set(dag.jobs)
            dag.forcefiles.update(hooks.due_files(dag))

        await update_needrun(*arguments, **options)

    dag.update_needrun = update_needrun_by_the_audit


def _supervise_real_runs(workflow: Workflow, hooks: Hooks) -> None:
    """`onstart` comes too late to take a lock, and `onsuccess` is skipped if no job was due."""
    execute = workflow.execute

    def supervised_execute(executor_plugin: Any, **options: Any) -> None:
        is_dry_run = executor_plugin.common_settings.dryrun_exec
        if is_dry_run or not workflow.is_main_process:
            execute(executor_plugin, **options)
            return

        if executor_plugin.name == "slurm":
            require(executor_plugin.executor, *slurm.OVERRIDDEN)
            executor = slurm.watchful(executor_plugin.executor, hooks.is_done)
            executor_plugin = replace(executor_plugin, executor=executor)

        # The user's Snakefile may have an `onstart` of its own.
        users_onstart = workflow._onstart

        def onstart(log: object) -> None:
            hooks.before_the_first_job()
            users_onstart(log)

        workflow._onstart = onstart
        hooks.supervise(lambda: execute(executor_plugin, **options))

    workflow.execute = supervised_execute


def _keep_a_groups_error_message() -> None:
    """A group of jobs drops what the executor had to say, such as why sbatch refused it."""
    log_error = GroupJob.log_error

    def log_error_with_its_message(
        group: GroupJob, msg: str | None = None, *arguments: Any, **options: Any
    ) -> None:
        if msg:
            first_job = next(iter(group))
            logger.error(msg, extra={"jobid": first_job.jobid})
        log_error(group, msg, *arguments, **options)

    GroupJob.log_error = log_error_with_its_message
