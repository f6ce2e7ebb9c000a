"""A copy of the project in a temporary folder, to run and to tamper with."""

import os
import re
import shutil
import subprocess
import sys
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from tests.support import ROOT

PARTS = ["Snakefile", "environment.yml", "config", "profiles", "workflow", "src"]
PARTS += ["data/published", "data/sources.yaml"]


@dataclass(frozen=True)
class Project:
    root: Path

    @classmethod
    def copy(cls, root):
        for part in PARTS:
            (root / part).parent.mkdir(parents=True, exist_ok=True)
            (shutil.copytree if (ROOT / part).is_dir() else shutil.copy2)(ROOT / part, root / part)
        return cls(root)

    def python(self, *arguments, succeeds=True, **environment):
        clean = {"IVLAB_DATA_MIRROR": "", "PYTHONPATH": str(self.root / "src")}
        done = subprocess.run(
            [sys.executable, *arguments],
            cwd=self.root,
            env=os.environ | clean | environment,
            text=True,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
        )
        assert (done.returncode == 0) == succeeds, done.stdout
        return done.stdout

    def snakemake(self, *arguments, cores=2, **options):
        return self.python("-m", "snakemake", *arguments, "--cores", str(cores), **options)

    def ivlab(self, *arguments, **options):
        return self.python("-m", "ivlab", *arguments, **options)

    def results(self):
        files = filter(Path.is_file, (self.root / "results").rglob("*"))
        return {path.relative_to(self.root): path.read_bytes() for path in files}

    def planned(self, *arguments):
        """The number of jobs per rule that a run would start."""
        output = self.snakemake(*arguments, "--dry-run")
        counts = dict(re.findall(r"^(\w+) +(\d+)$", output, flags=re.MULTILINE))
        return {rule: int(count) for rule, count in counts.items() if rule != "total"}

    @contextmanager
    def edited(self, name, old, new):
        path = self.root / name
        original = path.read_text()
        assert old in original
        path.write_text(original.replace(old, new))
        try:
            yield
        finally:
            path.write_text(original)
