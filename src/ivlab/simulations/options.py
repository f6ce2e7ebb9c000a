"""The keys of a simulation that say how to summarise it. None of them changes a replication."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ivlab.montecarlo.measure_names import (
    DIFFERENCE,
    MEASURES,
    is_built_in,
    rejection_name,
    size_of,
)
from ivlab.simulations.definition import DefinitionError

DEFAULT_LEVEL = 0.95


@dataclass(frozen=True)
class Options:
    """How to summarise a simulation.

    Attributes:
        seed: The simulation's seed, which also seeds the bootstrap.
        measures: The measures to report, or None for the default ones.
        level: Of the intervals that are made from a standard error.
        alpha: Further sizes at which to report the rejection rate.
        reference: The answer from which to report paired differences, or None.
    """

    seed: int
    measures: tuple[str, ...] | None = None
    level: float = DEFAULT_LEVEL
    alpha: tuple[float, ...] = ()
    reference: str | None = None

    def __post_init__(self) -> None:
        if not all(0 < share < 1 for share in (self.level, *self.alpha)):
            raise DefinitionError("`level` and `alpha` must be between 0 and 1, such as 0.05.")

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any]) -> "Options":
        """Read the keys as a config has them. One that is absent or None has its default."""
        given = {key: value for key, value in settings.items() if value is not None}
        alpha = given.get("alpha", ())
        return cls(
            seed=given.get("seed", 0),
            measures=tuple(given["measures"]) if "measures" in given else None,
            level=given.get("level", DEFAULT_LEVEL),
            alpha=(alpha,) if isinstance(alpha, int | float) else tuple(alpha),
            reference=given.get("reference"),
        )

    @property
    def own_measures(self) -> list[str]:
        """The names of the measures that are functions of the user's."""
        return [name for name in self.measures or () if not is_built_in(name)]

    @property
    def asked_for(self) -> list[str]:
        """The measures that `measures` or `alpha` names. Each must apply to some estimator."""
        return list(dict.fromkeys([*(self.measures or ()), *map(rejection_name, self.alpha)]))

    @property
    def sizes(self) -> list[float]:
        """The sizes of the rejection rates that were asked for."""
        return [size for size in map(size_of, self.asked_for) if size is not None]

    def possible_measures(self) -> list[str]:
        """Every measure that the summary may have, depending on what the estimators return."""
        names = list(dict.fromkeys([*(self.measures or MEASURES), *self.asked_for]))
        if self.reference is None:
            return names
        return names + [name + DIFFERENCE for name in names]
