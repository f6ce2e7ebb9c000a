import os
import shutil
import subprocess
import sys

from tests.support import ROOT

LOOP = """
from ivlab.numerics.compiling import compiled
from ivlab.numerics.constant import FACTOR

@compiled
def scaled(x):
    return FACTOR * x
"""
CALL = "from ivlab.numerics.loop import scaled; print(scaled(1), len(scaled.stats.cache_hits))"


def test_the_cache_follows_an_imported_constant_and_keeps_no_old_files(tmp_path):
    shutil.copytree(ROOT / "src", tmp_path / "src", ignore=shutil.ignore_patterns("__pycache__"))
    numerics = tmp_path / "src/ivlab/numerics"
    (numerics / "loop.py").write_text(LOOP)
    cache = tmp_path / "cache"
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "src"), "NUMBA_CACHE_DIR": str(cache)}

    def value_and_cache_hits(constant):
        (numerics / "constant.py").write_text(constant)
        printed = subprocess.check_output([sys.executable, "-B", "-c", CALL], env=environment)
        return tuple(map(int, printed.split()))

    assert value_and_cache_hits("FACTOR = 2") == (2, 0)
    assert value_and_cache_hits("FACTOR = 2  # a comment is no edit") == (2, 1)
    assert value_and_cache_hits("FACTOR = 3") == (3, 0)
    assert sorted(file.suffix for file in cache.rglob("*.nb?")) == [".nbc", ".nbi"]
