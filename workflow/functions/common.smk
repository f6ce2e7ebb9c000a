# What all rules use: the config, the command that runs a step, the downloads and the exhibits.
#
# A function here or in a neighbouring file that takes `wildcards` is called by Snakemake once for
# each job, and only for the jobs that the targets need.

import os
import sys
from functools import partial
from pathlib import Path

from ivlab.datasets.steps import status_file
from ivlab.pipeline.runner.own_rules import has_a_producer
from ivlab.pipeline.runner.rule_params import doubling, step_params

CONFIG = DRIVER.config
SOURCES = list(CONFIG["sources"])

# The shell command of every step. The files go through a pipe, from the shell's own printf, which
# takes more words than a program's arguments can hold.
RUN_STEP = (
    r"printf '%s\0' {params.files:q} | "
    "{params.command:q} {params.rule} {log:q} {threads} {params.step:q}"
)

# step("module:function", "config.key", ...) gives the `params` that RUN_STEP needs.
step = partial(step_params, CONFIG)


def available(source):
    """Whether a data set can be had. It is downloaded by the first job that asks.

    Whatever is no download, such as simulated data or None, is always available.
    """
    return source not in SOURCES or DRIVER.status(source)["available"]


def if_available(**files_by_source):
    """An input function: each download's status always, and its files only if it can be had."""

    def inputs(wildcards):
        named = {"downloads": status_files(files_by_source)}
        for source, files in files_by_source.items():
            if available(source):
                named.update(files)

        return named

    return inputs


def status_files(sources):
    """The files that record whether each of these data sets could be had, without repeats."""
    return [status_file(source) for source in dict.fromkeys(sources)]


def captioned(exhibit, folder, category):
    """An exhibit's files, of which the first is marked for `snakemake --report`."""
    first, *others = exhibit.files(folder)

    # Snakemake takes a caption only from a file, which is not worth writing in other runs.
    caption = Path(f".snakemake/captions/{category}/{exhibit.name}.rst").absolute()
    options = [word.partition("=")[0] for word in sys.argv]
    if "--report" in options:
        caption.parent.mkdir(parents=True, exist_ok=True)
        caption.write_text(exhibit.caption, encoding="utf-8")

    labels = {"Exhibit": exhibit.title, "Folder": folder}
    return [report(first, caption=str(caption), category=category, labels=labels), *others]


def user_file(name, owner):
    """The path of a user's file, which must exist unless one of their own rules makes it.

    Snakemake itself would make do with old results if their source were gone.
    """
    if "{" in name or "}" in name:
        sys.exit(f"ivlab: error: Snakemake cannot use a file with braces: rename {name}.")

    path = os.path.expanduser(name)
    if not os.path.isfile(path) and not has_a_producer(workflow, path):
        sys.exit(f"ivlab: error: {owner}: there is no file {name}.")

    return os.path.normpath(path)
