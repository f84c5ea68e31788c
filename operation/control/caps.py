"""The caps on the aggregators' loads in an operated day."""

from typing import NamedTuple

from ...agents.terms.caps import load_limits_kw
from ...arrays import Floats
from ...coordination.model.problem import Problem
from ...errors import SettingError


class LoadCaps(NamedTuple):
    """The lowest and the highest load that the aggregators' terms allow, base load included, as [aggregator, slot]."""

    lowest_kw: Floats
    highest_kw: Floats

    def from_slot(self, slot: int) -> "LoadCaps":
        """Return the caps of a slot and of all later ones."""
        return LoadCaps(self.lowest_kw[:, slot:], self.highest_kw[:, slot:])


def caps_of(problem: Problem) -> LoadCaps:
    """Return a problem's caps. Operation counts only EVs and base load against them, so it refuses other devices."""
    for data, terms in zip(problem.aggregators, problem.aggregator_terms, strict=True):
        for term in terms:
            if term.devices(data) or term.fixed_kw(data):
                raise SettingError(f"aggregator={term.name} brings a device other than an EV, which cannot be operated")
    return LoadCaps(*load_limits_kw(problem.aggregators, problem.aggregator_terms))
