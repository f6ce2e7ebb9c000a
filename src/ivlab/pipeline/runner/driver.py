"""Puts Snakemake under the audit. Only this file, scale.py and slurm.py reach into its internals.

Snakemake finds the jobs, orders them and runs them. Which are due is for the audit alone to say:
clock times and the records in .snakemake/ are given no voice.
"""

import json
import logging
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from snakemake.exceptions import WorkflowError
from snakemake.io import _IOFile
from snakemake.jobs import GroupJob
from snakemake.logging import logger

from ivlab.artifacts.project import PROJECT, default_config, portable
from ivlab.artifacts.provenance import RESULTS, Provenance
from ivlab.datasets.download import sources
from ivlab.datasets.steps import Status, status_of
from ivlab.errors import FileError, InputError, IvlabError
from ivlab.pipeline.audit.code_digest import look_again
from ivlab.pipeline.audit.status import Audit
from ivlab.pipeline.audit.withheld import forget_restored
from ivlab.pipeline.config.run import Run, with_derived_settings
from ivlab.pipeline.config.schema import validate
from ivlab.pipeline.runner import fork_server, slurm, snakemake_patches
from ivlab.pipeline.runner.chunk_plan import Plan
from ivlab.pipeline.runner.final_message import closing_message
from ivlab.pipeline.runner.lock import sole_run
from ivlab.pipeline.runner.progress import Display, is_wanted, own_message
from ivlab.pipeline.runner.rule_params import RUNNER
from ivlab.simulations.definition import user_simulations


@contextmanager
def plain_errors() -> Iterator[None]:
    """Snakemake would bury the message under the line of the rule that met it."""
    try:
        yield
    except IvlabError as error:
        raise SystemExit(f"ivlab: error: {error}") from None


async def _never(*arguments: Any) -> bool:
    return False


def _plan(dag: Any) -> dict[Path, Provenance]:
    plan, made_here = {}, f"{RESULTS}/"  # such a name is portable already, and there may be many
    for job in dag.jobs:
        if job.output:
            inputs = [
                str(file) if file.startswith(made_here) else portable(Path(file))
                for file in job.input
            ]
            planned = json.loads(job.params.step) | {"rule": job.rule.name, "inputs": inputs}
            plan.update(dict.fromkeys(map(Path, job.output), planned))
    return plan


def _keep_the_message(log_error: Callable[..., None]) -> Callable[..., None]:
    """A group of jobs drops what the executor had to say, such as why sbatch refused it."""

    def logged(group: Any, msg: str | None = None, *arguments: Any, **options: Any) -> None:
        if msg:
            logger.error(msg, extra={"jobid": next(iter(group)).jobid})
        log_error(group, msg, *arguments, **options)

    return logged


def _perform(rule: str, log: str, step: str) -> None:
    """A step that is no job, since it must come before all of them. It too gets a process."""
    if subprocess.run([*RUNNER, rule, log, "1", step], input=b"", check=False).returncode:
        message = own_message([log]) if is_wanted() else None
        raise SystemExit(f"ivlab: error: {message}" if message else 1)


class Driver:
    """Made by the Snakefile, whose rules then use its `config` and `status`."""

    def __init__(self, workflow: Any) -> None:
        self.workflow, given = workflow, workflow.config_settings
        defaults = PROJECT / "config/config.yaml"
        with plain_errors():
            files = [Path(path) for path in given.configfiles if Path(path) != defaults]
            self.run = Run.given(files, dict(given.config))
            self.config = self.run.over(default_config())
            validate(self.config)
        self._fetching = False
        self._plan: dict[Path, Provenance] = {}
        self._simulations: dict[str, Plan] = {}
        self._statuses: dict[str, Status] = {}
        self._display: Display | None = None
        self._prepare_dag, workflow._prepare_dag = workflow._prepare_dag, self._prepare
        self._execute, workflow.execute = workflow.execute, self._run
        _IOFile.is_newer = _never
        GroupJob.log_error = _keep_the_message(GroupJob.log_error)
        snakemake_patches.lighten(workflow)

    def status(self, name: str) -> Status:
        """Whether a source can be had. The first question fetches it, in a real run."""
        if name not in self._statuses:
            with plain_errors():
                self._statuses[name] = status_of(name, sources()[name], not self._fetching)
        return self._statuses[name]

    def plan(self, name: str) -> Plan:
        if name not in self._simulations:
            with plain_errors():
                if name not in user_simulations(self.config):
                    raise InputError(f"The config has no simulation {name!r}.")
                self._simulations[name] = Plan(with_derived_settings(self.config), name)
        return self._simulations[name]

    def _prepare(self, *arguments: Any, **options: Any) -> None:
        self._prepare_dag(*arguments, **options)
        dag = self.workflow.dag
        self.workflow.dag_settings.rerun_triggers = frozenset()
        dag.ignore_incomplete, dag.check_output_mtime = True, _never
        if not self.workflow.is_main_process:  # a node does what it is sent
            return
        update_needrun = dag.update_needrun

        async def by_the_audit(*arguments: Any, **options: Any) -> None:
            dag.update_needrun = update_needrun
            self._force_what_is_due(dag)
            await update_needrun(*arguments, **options)

        dag.update_needrun = by_the_audit

    def _force_what_is_due(self, dag: Any) -> None:
        self._plan = _plan(dag)
        with plain_errors():
            audit = Audit(self.config, self._plan)
            findings = {path: audit.finding(path) for path in self._plan}
        dag.forcefiles.update(str(path) for path in findings if findings[path].status != "ok")
        for path, finding in findings.items():
            if finding.status == "altered":
                logger.warning(f"{path} is damaged and will be made again: {finding.reason}.")

    def _start(self, logs: Any) -> None:
        self.run.record()
        jobs = [job for job in self.workflow.dag.needrun_jobs() if job.output]
        fork_server.start(
            sorted({name for job in jobs for name in self._plan[Path(job.output[0])]["modules"]})
        )
        due = {Path(job.output[0]).parts[1:3] for job in jobs}
        for name, plan in self._simulations.items():
            if ("simulations", name) in due:
                _perform("check", f"logs/simulations/{name}/check.json", plan.check())
        if self._display:
            self._display.start(jobs)

    def _run(self, executor_plugin: Any, **options: Any) -> Any:
        workflow = self.workflow
        if not workflow.is_main_process or executor_plugin.common_settings.dryrun_exec:
            return self._execute(executor_plugin, **options)
        targets = sorted(workflow.dag_settings.targets)
        self.run = replace(self.run, targets=targets, finished=False)
        workflow._onstart = self._start
        if executor_plugin.name == "slurm":
            watchful = slurm.watchful(executor_plugin.executor, self._is_done)
            executor_plugin = replace(executor_plugin, executor=watchful)
        with plain_errors(), sole_run(), self._shown():
            self._fetching = True
            self._execute(executor_plugin, **options)
            self._verify()
            for plan in self._simulations.values():
                plan.prune()
            forget_restored()
            replace(self.run, finished=True).record()
        print(closing_message(self.config, self._plan, self._statuses), file=sys.stderr)
        return None

    def _is_done(self, job: Any) -> bool:
        audit = Audit(self.config, self._plan)
        return all(audit.finding(Path(file)).status == "ok" for file in job.output)

    @contextmanager
    def _shown(self) -> Iterator[None]:
        """With a display, Snakemake's own output goes to its log alone."""
        if not is_wanted():
            yield
            return
        self._display = display = Display()
        hidden = [each for each in logger.handlers if each.name == "DefaultStreamHandler"]
        for handler in hidden:
            handler.setLevel(logging.CRITICAL)
        logger.addHandler(display)
        try:
            yield
        except WorkflowError:
            if not display.has_failed:
                raise
            logs = map(portable, map(Path, self.workflow.logger_manager.get_logfile()))
            raise SystemExit(f"The run stopped. Snakemake's log is {', '.join(logs)}") from None
        finally:
            display.close()
            logger.removeHandler(display)
            for handler in hidden:
                handler.setLevel(logging.NOTSET)

    def _verify(self) -> None:
        """No command succeeds unless the audit finds its targets current."""
        look_again()
        audit, dag = Audit(self.config, self._plan), self.workflow.dag
        made = [file for level in dag.toposorted() for job in level for file in job.output]
        for path in map(Path, [*made, *dag.targetfiles]):
            if path.is_relative_to(RESULTS) and (finding := audit.finding(path)).status != "ok":
                raise FileError(
                    f"{path} is {finding.status} after the run: {finding.reason or 'it is gone'}. "
                    "If something was edited meanwhile, run the same command again."
                )
