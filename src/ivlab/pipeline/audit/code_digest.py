"""Digests of the logic that a step runs. Comments, docstrings, layout and clock times do not count.

A step lists its code as names of two kinds:

- "ivlab.papers.babii.table1" is one of our modules. Its digest covers its syntax tree and those of
  all our modules that it imports, directly or not.
- "design.py:draw" is a user's function. Its digest covers the statements that the function can
  depend on, which `simulations.user_code` finds.

Only `import` statements are followed. A rule lists what its step imports by name under `uses`, and
the provenance records the versions of other packages separately.
"""

from collections.abc import Iterable
from functools import cache

from ivlab.simulations.user_code import dependencies_of
from ivlab.source_code.digest import logic_digest, source_file
from ivlab.source_code.sources import forget_edited


def code_digest(modules: Iterable[str]) -> str:
    """A text that changes whenever the logic of these modules and functions does."""
    return _cached_digest(tuple(modules))


def look_again() -> None:
    """Let later digests see any edits made since this process first read the files."""
    if forget_edited():
        _cached_digest.cache_clear()
        source_file.cache_clear()


@cache
def _cached_digest(modules: tuple[str, ...]) -> str:
    users_code = dependencies_of(modules)

    # A file of which nothing counts, such as one that only another estimator uses, leaves no trace.
    statements_by_file = [statements for statements in users_code.code.values() if statements]

    # A user's function that calls one of our methods depends on that method's code too.
    return logic_digest(modules + users_code.ivlab_modules, statements_by_file)
