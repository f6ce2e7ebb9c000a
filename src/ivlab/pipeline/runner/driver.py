"""Puts a run of Snakemake under the audit.

Snakemake finds the jobs, orders them and runs them. Which of them are due is for the audit alone to
say. A run goes through these stages:

1. The Snakefile makes a `Driver`, which merges and validates the config.
2. `supervise` locks the folder and lets Snakemake begin.
3. Snakemake builds the graph of jobs. Rules call `status` and `plan` to name their inputs. In a
   real run, `plan` first has a few stored replications recomputed, and plans without any that fail.
4. `due_files` audits every output in that graph, and Snakemake runs the jobs of those at fault.
5. `supervise` audits the outputs again, and fails the command unless all are current.

A dry run has stages 1, 3 and 4 alone. `snakemake_patches` makes Snakemake call these methods.
"""

import gc
import os
import subprocess
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import NoReturn

from snakemake.dag import DAG
from snakemake.exceptions import WorkflowError
from snakemake.jobs import Job
from snakemake.logging import logger
from snakemake.workflow import Workflow

from ivlab.artifacts.project import PROJECT, default_config, portable_name
from ivlab.artifacts.provenance import RESULTS, Provenance, read_record, recorded_files
from ivlab.artifacts.run_log import LoggedRun
from ivlab.datasets.download import sources
from ivlab.datasets.steps import Status, recorded_status, status_of
from ivlab.errors import FileError, InputError, IvlabError
from ivlab.pipeline.audit.code_digest import look_again
from ivlab.pipeline.audit.rules import rules_digest
from ivlab.pipeline.audit.status import CURRENT, Audit
from ivlab.pipeline.audit.withheld import Withheld, forget_restored
from ivlab.pipeline.config.folder import Folder, owners_of
from ivlab.pipeline.config.paths import PAGES, Owner, owner_of, targets_for
from ivlab.pipeline.config.run import PAPERS, with_derived_settings
from ivlab.pipeline.config.schema import validate
from ivlab.pipeline.runner import fork_server, progress, shared_pages, snakemake_patches
from ivlab.pipeline.runner.chunk_plan import ChunkPlan
from ivlab.pipeline.runner.final_message import final_message
from ivlab.pipeline.runner.given_config import given_run
from ivlab.pipeline.runner.lock import sole_run
from ivlab.pipeline.runner.own_rules import (
    has_a_producer,
    planned_records,
    step_jobs,
    users_results,
)
from ivlab.pipeline.runner.replanning import Request
from ivlab.pipeline.runner.rule_params import RUNNER
from ivlab.simulations.definition import user_simulations


@contextmanager
def plain_errors() -> Iterator[None]:
    """Exit with our own message, which Snakemake would bury under the rule that met it."""
    try:
        yield
    except IvlabError as error:
        raise SystemExit(f"ivlab: error: {error}") from None


class Driver:
    """One run of the workflow.

    Attributes:
        run: The command's config files, its --config and its targets.
        config: The defaults with the command's changes and the derived settings, for the rules.
        request: The audit's question, if this run is only there to answer it (see `replanning`).
    """

    @classmethod
    def of(cls, workflow: Workflow) -> "Driver":
        """The workflow's driver. Each `use rule` from our module reads the Snakefile anew."""
        if not hasattr(workflow, "ivlab_driver"):
            workflow.ivlab_driver = cls(workflow)
            return workflow.ivlab_driver

        with plain_errors():
            if given_run(workflow) != workflow.ivlab_driver.run:
                raise InputError(
                    "A Snakefile can use ivlab under one config only. For another config, run in "
                    "another folder with --directory."
                )

        return workflow.ivlab_driver

    def __init__(self, workflow: Workflow) -> None:
        self.workflow = workflow
        self.request = Request.received()
        self._pages_only = shared_pages.is_pages_only()

        with plain_errors():
            snakemake_patches.install(workflow, self)

            if self.request or self._pages_only:
                owner = self.request.owner if self.request else PAGES
                folder = Folder.read()
                self.run = folder.run_of(owner) or folder.latest
                self.config = folder.config_of(owner)
            else:
                self.run = given_run(workflow)
                settings = self.run.over(default_config())
                validate(settings)
                self.config = with_derived_settings(settings, [self.run])

        # The folder's record as this run found it.
        self._folder_before: Folder | None = None

        # The folder's record as this run will leave it. `due_files` finds that out.
        self._folder = Folder()
        self._reduced_papers: list[str] = []

        self._is_real_run = False
        self._planned_records: dict[Path, Provenance] = {}
        self._chunk_plans: dict[str, ChunkPlan] = {}
        self._source_statuses: dict[str, Status] = {}
        self._display: progress.Display | None = None
        self._logged_run: LoggedRun | None = None

        fork_server.forget_inherited()

        # The graph of jobs lasts as long as the run, so to search it for garbage is wasted time.
        # `due_files` turns the collector on again.
        if workflow.is_main_process:
            gc.disable()

    def status(self, name: str) -> Status:
        """Whether a data set can be had. In a real run, the first such question downloads it.

        The download cannot be a job like any other, because its outcome decides which jobs exist.
        """
        if (self.request or self._pages_only) and recorded_status(name):
            return recorded_status(name)

        if name not in self._source_statuses:
            with plain_errors():
                status = status_of(name, sources()[name], not self._is_real_run)
            self._source_statuses[name] = status

        return self._source_statuses[name]

    def plan(self, name: str) -> ChunkPlan:
        """The chunks that a user's simulation needs, worked out once in a run."""
        if name not in self._chunk_plans:
            with plain_errors():
                if name not in user_simulations(self.config):
                    raise InputError(f"The config has no simulation {name!r}.")
                run = replace(self.run, owners=(Owner("simulations", name),))
                chunk_plan = ChunkPlan(Folder((run,)), name)

                # A dry run and the audit must run none of the user's code.
                if self._is_real_run and not (self.request or self._pages_only):
                    has_discarded = _recheck(chunk_plan)
                    if has_discarded:
                        chunk_plan = ChunkPlan(Folder((run,)), name)

                self._chunk_plans[name] = chunk_plan

        return self._chunk_plans[name]

    def due_files(self, dag: DAG) -> list[str]:
        """The outputs in the graph of jobs that the audit does not find current."""
        if self.request:
            self._answer(self.request)

        with plain_errors():
            self._take_stock_of_the_jobs()
            audit = Audit(self._folder, self._planned_records)
            findings = {path: audit.finding(path) for path in self._planned_records}

        for path, finding in findings.items():
            if finding.status == "altered":
                logger.warning(f"{path} is damaged and will be made again: {finding.reason}.")

        gc.freeze()
        gc.enable()
        return [str(path) for path, finding in findings.items() if finding.status != "ok"]

    def is_done(self, job: Job) -> bool:
        """Whether all of a job's outputs are there and current. Only a step's can be judged."""
        if not all(Path(file) in self._planned_records for file in job.output):
            return False

        audit = Audit(self._folder, self._planned_records)
        return all(audit.finding(Path(file)).status == "ok" for file in job.output)

    def supervise(self, execute: Callable[[], object]) -> None:
        """Run the jobs under a lock, verify the results, and record that the run finished."""
        with plain_errors(), sole_run(), self._showing_progress():
            self._is_real_run = True
            try:
                execute()
            finally:
                if self._logged_run:
                    self._logged_run.end()

            if self._is_cut_short():
                self._take_stock_of_the_jobs()
            self._verify()

            # A summary that the run stopped short of may still rest on the spare chunks.
            if not self._is_cut_short():
                for chunk_plan in self._chunk_plans.values():
                    chunk_plan.prune()

            forget_restored()
            self._record_as_finished()

        if PAGES not in self.run.owners and not self._pages_only:
            with plain_errors():
                outcome = shared_pages.renew_if_stale(self._folder)
            if outcome:
                print(outcome, file=sys.stderr)

        message = final_message(self.config, self._planned_records, self._source_statuses)
        print(message, file=sys.stderr)

    def _is_cut_short(self) -> bool:
        """Whether --until or --omit-from takes jobs out of the graph, once it has been audited."""
        settings = self.workflow.dag_settings
        return bool(settings.until or settings.omit_from)

    def _answer(self, request: Request) -> NoReturn:
        """Tell the audit what the rules would do, and stop."""
        without_rule = [file for file in request.files if not has_a_producer(self.workflow, file)]
        request.answer(planned_records(self.workflow.dag), without_rule)
        raise SystemExit(0)

    def _take_stock_of_the_jobs(self) -> None:
        """Work out which files this run answers for, and what the folder's record will be."""
        self._planned_records = planned_records(self.workflow.dag)
        if self._pages_only:
            self._leave_all_but_the_pages()

        self._take_over_the_owners()

    def _leave_all_but_the_pages(self) -> None:
        """Drop every other file from the plan. Each must be current under its own config."""
        audit = Audit(Folder.read())
        for path in list(self._planned_records):
            if owner_of(path) == PAGES:
                continue

            del self._planned_records[path]
            finding = audit.finding(path)
            if finding.status != "ok":
                raise FileError(
                    f"The pages cannot be made from what is here. {finding.about(path)}. "
                    "`ivlab audit` says how to bring it up to date."
                )

    def _take_over_the_owners(self) -> None:
        """Work out the folder's record with this run in it, not yet finished."""
        if self._folder_before is None:
            self._folder_before = _with_a_valid_digest(Folder.read(strict=False))

        before = self._folder_before
        self.run = replace(self.run, finished=False)

        # Renewing the pages is no command of its own, once they have one.
        if self._pages_only and before.run_of(PAGES):
            self._folder = before
            return

        targets = sorted(self.workflow.dag_settings.targets)
        owners = owners_of(self._planned_records)
        if self._pages_only:
            owners = (*self.run.owners, PAGES)

        # The targets of a user's Snakefile mean nothing to `ivlab replicate`, which a remedy calls.
        if Path(self.workflow.basedir).resolve() != PROJECT:
            targets = targets_for(owners)

        self.run = replace(self.run, targets=targets, owners=owners)
        users_files = sorted({*before.users_files, *users_results(self.workflow.dag)})
        self._folder = replace(before.after(self.run), users_files=tuple(users_files))
        self._reduced_papers = _newly_reduced_papers(before, self._folder)

    def _record_as_finished(self) -> None:
        """Store the folder's record, with the rules' digest if every current result meets them."""
        if self._folder.latest is self.run:
            runs = (*self._folder.runs[:-1], replace(self.run, finished=True))
            self._folder = replace(self._folder, runs=runs)

        # The run has held its own files against today's rules, but no others.
        if self._folder.rules_digest is None:
            others = set(recorded_files()) - set(self._planned_records)
            audit = Audit(self._folder)
            if not any(audit.finding(path).status in CURRENT for path in others):
                self._folder = replace(self._folder, rules_digest=rules_digest())

        self._folder.write()

    def before_the_first_job(self) -> None:
        """Record the run, start the fork server and check the user's simulations."""
        if self._is_cut_short():
            self._take_stock_of_the_jobs()

        if self._reduced_papers:
            print(
                "ivlab: warning: This run has fewer replications, and replaces the full-scale "
                f"tables of {', '.join(self._reduced_papers)}. To keep both, interrupt it and give "
                "it a folder of its own with --directory.",
                file=sys.stderr,
            )

        self._folder.write()

        jobs = [job for job in self.workflow.dag.needrun_jobs() if job.output]
        first_outputs = [Path(job.output[0]) for job in step_jobs(jobs)]

        outputs = [str(file) for job in step_jobs(jobs) for file in job.output]
        if outputs:
            cores = self.workflow.resource_settings.cores
            self._logged_run = LoggedRun.begin(outputs, cores, self.workflow.non_local_exec)

        modules: set[str] = set()
        for path in first_outputs:
            modules.update(self._planned_records[path]["modules"])
        fork_server.start(sorted(modules))

        # A mistake in a user's simulation should stop the run before a cluster has been filled.
        owners = {owner_of(path) for path in first_outputs}
        for name, chunk_plan in self._chunk_plans.items():
            if Owner("simulations", name) in owners:
                _run_step("check", f"logs/simulations/{name}/check.json", chunk_plan.check_step())

        if self._display:
            self._display.start(jobs)

    @contextmanager
    def _showing_progress(self) -> Iterator[None]:
        """Show our own display in place of Snakemake's output, if the command asked for it."""
        if not progress.is_wanted():
            yield
            return

        display = progress.Display()
        self._display = display
        try:
            with display.replacing_the_output_of(logger):
                yield
        except WorkflowError:
            if not display.has_failed:
                raise
            # The display has given the reason already.
            log_files = self.workflow.logger_manager.get_logfile()
            names = ", ".join(portable_name(Path(file)) for file in log_files)
            raise SystemExit(f"The run stopped. Snakemake's log is {names}") from None

    def _verify(self) -> None:
        """Raise an error unless the audit finds every output of the run current."""
        look_again()
        audit = Audit(self._folder, self._planned_records)
        dag = self.workflow.dag

        # Inputs come before what is made from them, so that the first fault is the cause.
        paths: list[Path] = []
        for jobs in dag.toposorted():
            for job in step_jobs(jobs):
                paths.extend(map(Path, job.output))

        # Snakemake is content with a target that exists, even if its job can no longer be planned.
        if not self._is_cut_short():
            paths.extend(map(Path, dag.targetfiles))

        for path in paths:
            if not path.is_relative_to(RESULTS) or self._folder.is_made_by_the_user(path):
                continue

            finding = audit.finding(path)
            if finding.status != "ok":
                raise FileError(
                    f"{path} is {finding.status} after the run: {finding.reason or 'it is gone'}. "
                    "If something was edited meanwhile, run the same command again."
                )


def _with_a_valid_digest(folder: Folder) -> Folder:
    """The record, with a digest of the rules only if it will hold for old results and new alike."""
    if folder.rules_digest == rules_digest() or not recorded_files():
        return replace(folder, rules_digest=rules_digest())
    return replace(folder, rules_digest=None)


def _newly_reduced_papers(before: Folder, after: Folder) -> list[str]:
    """The papers that have been run at full scale in this folder, and are about to be reduced."""

    def is_reduced(folder: Folder, paper: str) -> bool:
        reduced = folder.config_of(Owner(paper))["run"]["reduced"]
        return any(text.startswith(f"{paper}.") for text in reduced)

    papers = []
    for paper in PAPERS:
        earlier = before.run_of(Owner(paper))
        is_taken_over = earlier is not None and Owner(paper) in after.latest.owners
        if is_taken_over and is_reduced(after, paper) and not is_reduced(before, paper):
            papers.append(paper)

    return papers


def _recheck(chunk_plan: ChunkPlan) -> bool:
    """Have some of a simulation's stored results recomputed. Returns whether any were discarded."""
    chunk_plan.forget_old_rechecks()
    inputs = chunk_plan.to_recheck()
    if not inputs["chunks"]:
        return False

    withheld = _withheld_input(inputs["chunks"])
    if withheld:
        message = f"{chunk_plan.name}: Skipped the recheck, as {withheld} is withheld."
        print(message, file=sys.stderr)
        return False

    files = [f"input:{name}={path}" for name, paths in inputs.items() for path in paths]
    log = f"logs/simulations/{chunk_plan.name}/recheck.json"
    fork_server.start(["ivlab.simulations.recheck"])
    _run_step("recheck", log, chunk_plan.recheck_step(), files)
    return not all(path.exists() for path in inputs["chunks"] + inputs["summary"])


def _withheld_input(chunks: list[Path]) -> str | None:
    """The name of a file that one of these chunks read and an archive left out, if there is one."""
    absent = Withheld.read().absent()
    if not absent:
        return None  # which spares reading the records

    for path in chunks:
        for name in (read_record(path) or {})["inputs"]:
            if name in absent:
                return name
    return None


def _run_step(rule: str, log: str, step: str, files: Iterable[str] = ()) -> None:
    """Run a step that is no job, since it must come before all of them, in a process of its own."""
    threads = "1"
    listing = os.fsencode("\0".join(files))
    process = subprocess.run([*RUNNER, rule, log, threads, step], input=listing, check=False)
    if process.returncode == 0:
        return

    # Without the display, the step has printed its message itself.
    message = progress.logged_error([log]) if progress.is_wanted() else None
    raise SystemExit(f"ivlab: error: {message}" if message else 1)
