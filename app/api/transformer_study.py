"""Who gains how much if charging spares the transformer, at each of its ratings (Sarker 2016, 3.5)."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...agents.terms.transformer import TransformerAgeing
from ...coordination.model.algorithms import Exchange
from ...errors import InputError
from ...results.terms.transformer import HOURS_A_YEAR, ageing
from ...scenario.checks import check_range
from ..study.planning import solve_study
from ..study.runtimes import open_runtime
from ..study.study import build_study
from .planning import Base, settings_of


def transformer_study(
    ratings_kva: Iterable[float], settings: Base = None, /, *, interest: float = 0.05, **changes: Any
) -> pd.DataFrame:
    """One row for each rating of the substation's transformer, with selfish and coordinated charging side by side.

    Selfish cars follow their own terms and see no network. Coordinated ones also have the DSO's `transformer_ageing`
    and the feeder's limits, and no other term. Money is a year of such days. A transformer's cost is the interest on
    buying it now and again at the end of every life. Other keywords are those of `plan`.
    """
    check_range("interest", interest, 0, 1, above=True)
    chosen = settings_of(settings, **changes)
    term = next((term for term in chosen.dso.values() if isinstance(term, TransformerAgeing)), TransformerAgeing())
    terms = [replace(term, substation_kva=float(rating), transformers=()) for rating in ratings_kva]
    if not terms:
        raise InputError("transformer_study needs at least one rating")
    study = build_study(replace(chosen, aggregator={}, dso={}))
    days = HOURS_A_YEAR / (study.scenario.horizon.slots * study.scenario.horizon.step_hours)

    rows = []
    with open_runtime(chosen.runtime) as runtime:
        selfish = solve_study(replace(study, settings=replace(study.settings, coordination=Exchange())), runtime)
        for term in terms:
            own = replace(study, settings=replace(study.settings, dso={term.name: term}))
            coordinated = solve_study(own, runtime)
            row: dict[str, Any] = {"rating_kva": term.substation_kva, "status": coordinated.status}
            for name, solution in (("selfish", selfish), ("coordinated", coordinated)):
                units = ageing(term, own.problem, study.network, solution).tables["transformers"]
                life, price = units["life_years"].to_numpy(), term.price_per_kva * units["rating_kva"].to_numpy()
                row |= {
                    f"{name}_hottest_spot_c": units["hottest_spot_c"].to_numpy().max(),
                    f"{name}_life_years": life.min(),
                    f"{name}_transformer_cost": (interest * price / -np.expm1(-life * np.log1p(interest))).sum(),
                    f"{name}_owners_cost": days * solution.layer_objectives["ev"],
                }
            rows.append(row)
    table = pd.DataFrame(rows).set_index("rating_kva")
    for who, cost in (("dso", "transformer_cost"), ("owners", "owners_cost")):
        table[f"{who}_gain"] = table[f"selfish_{cost}"] - table[f"coordinated_{cost}"]
    return table.assign(net_gain=table["dso_gain"] + table["owners_gain"])
