"""The warnings and refusals that a study's report lists, so that no one method stops the study."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import pandas as pd

from ivlab.errors import ArgumentError, IvlabError, IvlabWarning


class Notes(list[tuple[str, str]]):
    """Pairs (step, note): what each step warned of, or why it does not apply."""

    @contextmanager
    def of(self, step: str, failure: str | None = "Not applied.") -> Iterator[None]:
        """Note the block's warnings. If it raises one of our errors, note that and go on after it.

        An ArgumentError is still raised, since it is a mistake in the config and not in the data.

        Args:
            step: The heading under which the report lists these notes.
            failure: The words that precede the error's message. With None, errors are raised.
        """
        with warnings.catch_warnings(record=True, action="always", category=IvlabWarning) as caught:
            try:
                yield
            except IvlabError as error:
                if not failure or isinstance(error, ArgumentError):
                    raise
                self.append((step, f"{failure} {error}"))

        for warning in caught:
            if warning.category is IvlabWarning:
                self.append((step, str(warning.message)))

    def to_frame(self) -> pd.DataFrame:
        return pd.DataFrame(self, columns=["step", "note"], dtype=str)
