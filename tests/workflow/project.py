"""A copy of the project in a temporary folder, to run and to tamper with."""

import os
import re
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from tests.support import ROOT

PARTS = ["Snakefile", "Makefile", "config", "profiles", "workflow", "src"]
PARTS += ["data/published", "data/sources.yaml"]
PARTS += ["pyproject.toml", "constraints.txt", "LICENSE", "CITATION.cff"]


@dataclass(frozen=True)
class Project:
    root: Path

    @classmethod
    def copy(cls, root, origin=ROOT):
        for part in PARTS:
            (root / part).parent.mkdir(parents=True, exist_ok=True)
            copy = shutil.copytree if (origin / part).is_dir() else shutil.copy2
            copy(origin / part, root / part)
        return cls(root)

    def duplicate(self, root):
        """Another project with this one's results, which a test may spoil."""
        return Project(Path(shutil.copytree(self.root, root)))

    def start(self, *arguments, **environment):
        clean = {"IVLAB_DATA_MIRROR": "", "PYTHONPATH": str(self.root / "src")}
        return subprocess.Popen(
            [sys.executable, *arguments],
            cwd=self.root,
            env=os.environ | clean | environment,
            text=True,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            start_new_session=True,
        )

    def python(self, *arguments, succeeds=True, **environment):
        process = self.start(*arguments, **environment)
        output = process.communicate()[0]
        assert (process.returncode == 0) == succeeds, output
        return output

    def snakemake(self, *arguments, cores=2, **options):
        return self.python("-m", "snakemake", *arguments, "--cores", str(cores), **options)

    def ivlab(self, *arguments, **options):
        return self.python("-m", "ivlab", *arguments, **options)

    @contextmanager
    def running(self, *arguments):
        """`ivlab replicate` on one core, killed outright on leaving if it has not ended."""
        process = self.start("-m", "ivlab", "replicate", *arguments, "--cores", "1")
        try:
            yield process
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()
            process.stdout.close()

    def results(self):
        files = filter(Path.is_file, (self.root / "results").rglob("*"))
        return {path.relative_to(self.root): path.read_bytes() for path in files}

    def times(self):
        return {path: (self.root / path).stat().st_mtime_ns for path in self.results()}

    def planned(self, *arguments):
        """The number of jobs per rule that a run would start."""
        output = self.snakemake(*arguments, "--dry-run")
        counts = dict(re.findall(r"^(\w+) +(\d+)$", output, flags=re.MULTILINE))
        return {rule: int(count) for rule, count in counts.items() if rule != "total"}

    def replace(self, name, old, new):
        """An edit that leaves the file's date as it was."""
        path = self.root / name
        text, stat = path.read_text(), path.stat()
        assert old in text
        path.write_text(text.replace(old, new))
        os.utime(path, ns=(stat.st_atime_ns, stat.st_mtime_ns))

    @contextmanager
    def edited(self, name, old, new):
        original = (self.root / name).read_text()
        self.replace(name, old, new)
        try:
            yield
        finally:
            (self.root / name).write_text(original)
