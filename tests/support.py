import os
from pathlib import Path

import jsonschema
import pytest
import yaml

from ivlab.artifacts.project import default_config
from ivlab.pipeline.config import merged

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
    pytest.skip(
        f"{name} is in neither data/raw/ nor IVLAB_DATA_MIRROR; `make replicate` fetches it"
    )


def config_errors(text):
    """What the schema has against a user's config file."""
    schema = yaml.safe_load((ROOT / "workflow/schemas/config.schema.yaml").read_text())
    config = merged(default_config(), yaml.safe_load(text))
    return list(jsonschema.Draft202012Validator(schema).iter_errors(config))
