import os
from pathlib import Path

import pytest
import yaml

from ivlab.artifacts.project import default_config
from ivlab.pipeline.config.run import Run
from ivlab.pipeline.config.schema import validate

ROOT = Path(__file__).parents[1]
REFERENCE = ROOT / "tests/reference"
ENGEL = {"y": "food", "x": "logexp", "z": "logwages"}
ODD_NAMES = {
    "food": "<script>alert('é')</script> $x^$",
    "logexp": "=1+1 {log} 100%",
    "logwages": "wage $(touch injected) `touch injected`; & \\z_",
    "nkids": "número de niños",
}


def data_file(name):
    for folder in (ROOT / "data/raw", os.environ.get("IVLAB_DATA_MIRROR")):
        if folder and (Path(folder) / name).is_file():
            return Path(folder) / name
    stop = pytest.fail if os.environ.get("IVLAB_TESTS_NEED_DATA") else pytest.skip
    return stop(f"{name} is in neither data/raw/ nor IVLAB_DATA_MIRROR; `make replicate` gets it")


def checked_config(text):
    """A user's config file over the defaults, if the schema accepts it."""
    config = Run({"mine.yaml": yaml.safe_load(text)}).over(default_config())
    validate(config)
    return config
