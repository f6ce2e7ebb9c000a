"""Whether constraints.txt has wheels for this machine. It must run under any Python 3."""

import platform
import sys


def objection(version, system, machine):
    if system == "Windows":
        return "The workflow does not run on Windows. Use WSL."
    if not (3, 11) <= version[:2] <= (3, 13):
        return "The pinned packages need Python 3.11 to 3.13. Name one, as in PYTHON=python3.12."
    if (system, machine) == ("Darwin", "x86_64"):
        return "The pinned packages have no wheels for Intel Macs. Try `pip install .` instead."
    return None


if __name__ == "__main__":
    sys.exit(objection(sys.version_info, platform.system(), platform.machine()))
