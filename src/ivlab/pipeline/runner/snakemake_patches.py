"""Spares Snakemake work that only tells with thousands of chunks. No plan changes.

It reaches into Snakemake's internals, for the driver. benchmarks/planning.py measures the gain.
"""

import gc
from collections import Counter
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

from snakemake import common, rules
from snakemake.executors import dryrun
from snakemake.logging import logger
from snakemake.scheduling.job_scheduler import JobScheduler

CANDIDATES = 200  # Snakemake would weigh every waiting job again whenever one ends
LISTED = 200  # jobs of one rule that a dry run describes


def _build(workflow: Any, build_dag: Callable[[], None]) -> None:
    if scheduling := workflow.scheduling_settings:  # not yet known when the Snakefile is read
        scheduling.subsample = scheduling.subsample or CANDIDATES
    gc.disable()  # the graph of jobs lasts as long as the run, so it holds no garbage
    try:
        build_dag()
    finally:
        gc.freeze()
        gc.enable()


def _abridged(describe: Callable[[Any, Any], None]) -> Callable[[Any, Any], None]:
    seen: Counter[str] = Counter()

    def described(executor: Any, job: Any) -> None:
        if seen[job.name] < LISTED:
            describe(executor, job)
            seen[job.name] += len(job)
            if seen[job.name] >= LISTED:
                logger.info(f"No further jobs of {job.name} are listed. -p lists them all.")

    return described


def _unless_dry(free: Callable[[Any, Any], None]) -> Callable[[Any, Any], None]:
    """A dry run takes no resources, but would work out each job's in order to give them back."""
    return lambda scheduler, job: None if scheduler.dryrun else free(scheduler, job)


def lighten(workflow: Any) -> None:
    if not workflow.is_main_process:
        return
    workflow._build_dag = partial(_build, workflow, workflow._build_dag)
    # Each job would inspect the signatures of its rule's functions anew, three times over.
    common.get_function_params = rules.get_function_params = lru_cache(common.get_function_params)
    JobScheduler._free_resources = _unless_dry(JobScheduler._free_resources)
    if not workflow.output_settings.printshellcmds:
        dryrun.Executor.printjob = _abridged(dryrun.Executor.printjob)
