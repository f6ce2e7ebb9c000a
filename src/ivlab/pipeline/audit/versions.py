"""Which differences between two installations can change a number."""

from collections.abc import Mapping

# The digest says whether ivlab's own code differs, and Matplotlib only draws.
IRRELEVANT = ("ivlab", "matplotlib")


def versions_at_odds(a: Mapping[str, str], b: Mapping[str, str]) -> list[str]:
    """The packages, Python among them, of which two records have other versions."""
    return [name for name in a if name in b and a[name] != b[name] and name not in IRRELEVANT]
