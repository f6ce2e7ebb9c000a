"""The commands that bring a folder up to date, each under the config of the results that it mends.

A remedy must never overwrite what another command owns. So it names a broad target, such as "all"
or "studies", only if everything under that target belongs to the same config.
"""

from collections.abc import Iterable, Mapping
from pathlib import Path

from ivlab.pipeline.audit.status import MENDABLE_FAULTS, FileStatus
from ivlab.pipeline.config.folder import Folder
from ivlab.pipeline.config.paths import PAGES, Owner, owner_of
from ivlab.pipeline.config.run import PARTIAL_TARGETS, TARGETS, Run

RENEW_THE_PAGES = "ivlab replicate --pages"


def remedy(folder: Folder, findings: Mapping[Path, FileStatus]) -> list[str]:
    """The commands that mend what a run can mend, and do whatever earlier ones left undone."""
    faulty = [path for path, finding in findings.items() if finding.status in MENDABLE_FAULTS]

    commands = []
    needs_pages_command = False

    for run in _one_run_per_config(folder):
        owners = _owners_with_a_fault(folder, run, faulty)
        targets = set()
        for target in _wanted_targets(folder, run, faulty):
            if _takes_nothing_from_others(folder, run, target):
                targets.add(target)
                continue

            # The target is too broad, so the faulty owners within it are named one by one.
            narrower = run.owners_named_by([target]) & owners
            if PAGES in narrower:
                needs_pages_command = True
            targets.update(owner.target for owner in narrower - {PAGES})

        if targets:
            commands.append(run.command(fewest(targets)))

    if needs_pages_command:
        commands.append(RENEW_THE_PAGES)

    return commands


def target_of(path: Path) -> str:
    """The named target that makes a result, or else the result itself."""
    section = owner_of(path).section or "all"
    return section if section in TARGETS else str(path)


def fewest(targets: set[str]) -> list[str]:
    """The targets in order, without the named ones that "all" includes."""
    if "all" in targets:
        targets = targets - set(PARTIAL_TARGETS)
    return sorted(targets)


def _one_run_per_config(folder: Folder) -> list[Run]:
    """The earliest of the folder's commands to have each distinct config."""
    distinct: list[Run] = []
    for run in folder.runs or (folder.latest,):
        if not any(run.has_the_config_of(other) for other in distinct):
            distinct.append(run)

    return distinct


def _has_this_config(folder: Folder, owner: Owner, run: Run) -> bool:
    return (folder.run_of(owner) or folder.latest).has_the_config_of(run)


def _unfinished(folder: Folder, run: Run) -> list[Run]:
    """The commands with this run's config that were stopped or failed."""
    return [other for other in folder.runs if not other.finished and other.has_the_config_of(run)]


def _owners_with_a_fault(folder: Folder, run: Run, faulty: Iterable[Path]) -> set[Owner]:
    """Those of this config's owners that have a faulty result, or may lack one."""
    owners = {owner_of(path) for path in faulty}
    for unfinished in _unfinished(folder, run):
        owners.update(unfinished.owners)

    return {owner for owner in owners if _has_this_config(folder, owner, run)}


def _wanted_targets(folder: Folder, run: Run, faulty: Iterable[Path]) -> set[str]:
    """What a command with this config would be asked for, if the folder held nothing else."""
    targets = {target_of(path) for path in faulty if _has_this_config(folder, owner_of(path), run)}
    for unfinished in _unfinished(folder, run):
        targets.update(unfinished.targets_or_all)

    return targets


def _takes_nothing_from_others(folder: Folder, run: Run, target: str) -> bool:
    """Whether everything under a target belongs to this run's config, or to no command yet."""
    for owner in run.owners_named_by([target]):
        owning_run = folder.run_of(owner)
        if owning_run and not owning_run.has_the_config_of(run):
            return False

    return True
