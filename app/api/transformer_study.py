"""Who gains how much if charging spares the transformer, at each of its ratings (Sarker 2016, 3.5)."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...agents.objectives.transformer import HOURS_A_YEAR, TransformerAgeing
from ...coordination.admm.algorithms import Exchange
from ...coordination.model.solution import Solution
from ...errors import SettingError
from ...results.terms.by_term import dso_outcome
from ...scenario.checks import check_range
from ..study.planning import solve_study
from ..study.runtimes import Runtimes
from ..study.study import Study, build_study
from .arguments import SettingsLike, settings_of


def transformer_study(
    ratings_kva: Iterable[float], settings: SettingsLike = None, /, *, interest: float = 0.05, **changes: Any
) -> pd.DataFrame:
    """Set selfish and coordinated charging side by side, for each rating of the substation's transformer.

    Selfish cars follow their own terms and see no network. Coordinated ones also have the DSO's `transformer_ageing`
    and the feeder's limits, and no other term. Money is a year of such days. A transformer's cost is the interest on
    buying it now and again at the end of every life.

    Args:
        ratings_kva: The ratings to try, in kVA.
        settings: What to start from: `Settings`, a mapping of keys, or a run folder or YAML file.
        interest: The yearly rate of interest, above 0 and at most 1.
        **changes: The config's top-level keys, as for `plan`.

    Returns:
        One row a rating, with the coordinated plan's `status`. Each of `selfish_` and `coordinated_` has the columns
        `hottest_spot_c`, `life_years`, `transformer_cost` and `owners_cost`. `dso_gain`, `owners_gain` and their sum
        `net_gain` are what coordination saves, in the prices' currency a year.

    Raises:
        SettingError: There is no rating, or an argument or a key has a wrong value.
        InputError: One of `plan`'s other errors.
    """
    check_range("interest", interest, 0, 1, above=True)
    chosen = settings_of(settings, changes)
    given = next((term for term in chosen.dso.values() if isinstance(term, TransformerAgeing)), TransformerAgeing())
    terms = [replace(given, substation_kva=float(rating), transformers=()) for rating in ratings_kva]
    if not terms:
        raise SettingError("transformer_study needs at least one rating")
    study = build_study(replace(chosen, aggregator={}, dso={}))

    rows = []
    with Runtimes() as runtimes:
        runtime = runtimes.get(chosen.runtime)
        selfish = solve_study(replace(study, settings=replace(study.settings, coordination=Exchange())), runtime)
        for term in terms:
            rated = replace(study, settings=replace(study.settings, dso={term.name: term}))
            coordinated = solve_study(rated, runtime)
            row: dict[str, Any] = {"rating_kva": term.substation_kva, "status": coordinated.status}
            for name, solution in (("selfish", selfish), ("coordinated", coordinated)):
                figures = _figures(rated, term, solution, interest)
                row |= {f"{name}_{figure}": value for figure, value in figures.items()}
            rows.append(row)
    table = pd.DataFrame(rows).set_index("rating_kva")
    table["dso_gain"] = table["selfish_transformer_cost"] - table["coordinated_transformer_cost"]
    table["owners_gain"] = table["selfish_owners_cost"] - table["coordinated_owners_cost"]
    return table.assign(net_gain=table["dso_gain"] + table["owners_gain"])


def _figures(study: Study, term: TransformerAgeing, solution: Solution, interest: float) -> dict[str, float]:
    """Return the transformer's temperature and life under a schedule, and the yearly costs of it and of the cars."""
    horizon = study.scenario.horizon
    horizons_a_year = HOURS_A_YEAR / (horizon.slots * horizon.step_hours)
    outcome = dso_outcome(study.problem, study.network, solution.ev_kw + solution.other_kw)
    transformers = term.findings(outcome).tables["transformers"].frame
    life_years = transformers["life_years"].to_numpy()
    price = term.price_per_kva * transformers["rating_kva"].to_numpy()
    # 1 - (1 + interest)^-life, by which one price becomes the present value of all purchases.
    discount = -np.expm1(-life_years * np.log1p(interest))
    return {
        "hottest_spot_c": transformers["hottest_spot_c"].to_numpy().max(),
        "life_years": life_years.min(),
        "transformer_cost": (interest * price / discount).sum(),
        "owners_cost": horizons_a_year * solution.layer_objectives["ev"],
    }
