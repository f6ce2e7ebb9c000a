"""All the measures of one answer in one cell: built in, the user's own, and paired differences."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from ivlab.montecarlo import paired
from ivlab.montecarlo.measure_names import DIFFERENCE
from ivlab.montecarlo.measures import Measured, default_measures, measure
from ivlab.simulations.answers import CellResults
from ivlab.simulations.definition import FIELDS, Cell
from ivlab.simulations.options import Options
from ivlab.simulations.own_measures import OwnMeasure, with_bootstrap_error


def given_fields(by_cell: Mapping[int, CellResults]) -> list[str]:
    """The fields that an answer has in any replication of any cell."""
    return [
        field
        for field in FIELDS
        if not all(np.isnan(results.values[field]).all() for results in by_cell.values())
    ]


@dataclass(frozen=True)
class Measurer:
    """Computes the measures that a simulation's options ask for.

    In its methods, `given` is the result of `given_fields`.
    """

    options: Options
    own: Mapping[str, OwnMeasure]

    def measures(
        self, results: CellResults, given: Collection[str], cell: Cell
    ) -> dict[str, Measured]:
        """The measures that apply, in the order in which they were asked for."""
        names = self._names(results)
        measures = self._built_in(results, given)

        if self.own:
            successes = results.take(results.succeeded)
            for name, own in self.own.items():
                statistics = own.resampled(successes, cell, self.options.seed)
                measures[name] = with_bootstrap_error(statistics, len(successes.replication))
        return {name: measures[name] for name in names if name in measures}

    def differences(
        self,
        results: CellResults,
        given: Collection[str],
        reference: CellResults,
        reference_given: Collection[str],
        cell: Cell,
    ) -> dict[str, Measured]:
        """Each measure less the reference's, over the replications in which both succeeded."""
        in_both = results.succeeded & reference.succeeded
        results = results.take(in_both)
        reference = reference.take(in_both)

        ours = self._built_in(results, given)
        theirs = self._built_in(reference, reference_given)
        our_influences = paired.influences(results.values, results.truth, ours)
        their_influences = paired.influences(reference.values, reference.truth, theirs)

        differences = {}
        for name in self._names(results):
            if name in self.own:
                our_statistics = self.own[name].resampled(results, cell, self.options.seed)
                their_statistics = self.own[name].resampled(reference, cell, self.options.seed)
                with np.errstate(invalid="ignore"):  # both may be infinite
                    gaps = our_statistics - their_statistics
                differences[name + DIFFERENCE] = with_bootstrap_error(gaps, int(in_both.sum()))
            elif name in ours and name in theirs:
                differences[name + DIFFERENCE] = paired.difference(
                    ours[name], our_influences[name], theirs[name], their_influences[name]
                )
        return differences

    def _names(self, results: CellResults) -> list[str]:
        is_curve = results.values["estimate"].ndim > 1
        listed = self.options.measures or default_measures(is_curve)
        return list(dict.fromkeys([*listed, *self.options.asked_for]))

    def _built_in(self, results: CellResults, given: Collection[str]) -> dict[str, Measured]:
        names = [name for name in self._names(results) if name not in self.own]
        return measure(results.values, results.truth, given, names)
