"""The settings that a run was given, by its command line or by a Snakefile that uses ours."""

import json
from pathlib import Path

from snakemake.workflow import Workflow

from ivlab.artifacts.project import PROJECT
from ivlab.errors import InputError
from ivlab.pipeline.config.run import Run

# Any path would do to see whether a module's `prefix` moves our files.
SOME_RESULTS = ("results/report.html", "logs/report.json")


def given_run(workflow: Workflow) -> Run:
    """The `config` of the `module` statement if it has one, or else the command line's."""
    module = workflow.modifier

    for path in SOME_RESULTS:
        if module.path_modifier.replace_prefix(path, "output") != path:
            raise InputError(
                "ivlab's files always go under results/ and logs/, so its module takes no `prefix` "
                "or `replace_prefix`. Use `workdir:` or --directory to put them elsewhere."
            )

    # Snakemake sets this for a module that has been given a config.
    if module.skip_configfile:
        try:
            return Run.given([], json.loads(json.dumps(module.globals["config"])))
        except TypeError as error:
            raise InputError(f"The config of ivlab's module must be plain data: {error}.") from None

    given = workflow.config_settings
    defaults = PROJECT / "config/config.yaml"
    files = [Path(name) for name in given.configfiles if Path(name) != defaults]
    return Run.given(files, dict(given.config))
