"""Plans the charging of large EV fleets on a distribution feeder.

    import gridchorus as gc

    result = gc.plan(fleet={"size": 300})
    result.plot.load()

The names below are the public API. Each is imported when first used, so `import gridchorus` takes no time.
"""

# ruff: noqa: F401
from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .agents.aggregator_terms import ConnectionCap, DemandCharge, EnergyCost, PeakShaving, Tracking
    from .agents.battery_terms import V2H, RateWear, V2GOffer
    from .agents.coefficients import AggregatorCoefficients, DSOCoefficients, EVCoefficients, Surcharge
    from .agents.dso_terms import Losses, SubstationFlattening, VoltageDeviation
    from .agents.ev_terms import Carbon, ChargeEarly, Cost, Wear
    from .agents.objectives import Varied
    from .agents.price_risk import PriceRisk
    from .agents.reserve import Reserve
    from .agents.site import Site
    from .agents.terms import AggregatorTerm, DSOTerm, EVTerm
    from .agents.transformer import TransformerAgeing
    from .app.api import load_run, load_sweep, plan, study, sweep
    from .app.forecast_command import train_forecaster
    from .app.operate_command import operate
    from .app.settings import Settings
    from .app.study import Study
    from .app.transformer_study import transformer_study
    from .coordination.algorithms import Central, Constant, Exchange, Nested, SingleLoop, Uncoordinated
    from .coordination.local import LocalRuntime
    from .coordination.ray_runtime import RayRuntime
    from .coordination.solution import Iteration
    from .errors import InputError
    from .operation.controller import Controller
    from .operation.dispatch import Dispatcher
    from .operation.measurement import Measurement
    from .operation.regulation import RegulationOffer
    from .results.export import export
    from .results.plots import compare
    from .results.result import Result
    from .results.signal_replay import follow_signal
    from .results.summary import Section

_MODULES = {
    ".agents.aggregator_terms": ("PeakShaving", "EnergyCost", "DemandCharge", "Tracking", "ConnectionCap"),
    ".agents.coefficients": ("EVCoefficients", "Surcharge", "AggregatorCoefficients", "DSOCoefficients"),
    ".agents.dso_terms": ("VoltageDeviation", "Losses", "SubstationFlattening"),
    ".agents.ev_terms": ("Cost", "Wear", "ChargeEarly", "Carbon"),
    ".agents.battery_terms": ("RateWear", "V2H", "V2GOffer"),
    ".agents.price_risk": ("PriceRisk",),
    ".agents.reserve": ("Reserve",),
    ".agents.site": ("Site",),
    ".agents.transformer": ("TransformerAgeing",),
    ".agents.objectives": ("Varied",),
    ".agents.terms": ("EVTerm", "AggregatorTerm", "DSOTerm"),
    ".app.api": ("plan", "sweep", "study", "load_run", "load_sweep"),
    ".app.forecast_command": ("train_forecaster",),
    ".app.operate_command": ("operate",),
    ".app.settings": ("Settings",),
    ".app.study": ("Study",),
    ".app.transformer_study": ("transformer_study",),
    ".coordination.algorithms": ("SingleLoop", "Nested", "Exchange", "Central", "Uncoordinated", "Constant"),
    ".coordination.local": ("LocalRuntime",),
    ".coordination.ray_runtime": ("RayRuntime",),
    ".coordination.solution": ("Iteration",),
    ".errors": ("InputError",),
    ".operation.controller": ("Controller",),
    ".operation.dispatch": ("Dispatcher",),
    ".operation.measurement": ("Measurement",),
    ".operation.regulation": ("RegulationOffer",),
    ".results.export": ("export",),
    ".results.plots": ("compare",),
    ".results.result": ("Result",),
    ".results.signal_replay": ("follow_signal",),
    ".results.summary": ("Section",),
}

__all__ = [name for names in _MODULES.values() for name in names]  # pyright: ignore[reportUnsupportedDunderAll]


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(import_module(module, __name__), name)
    if name == "__version__":
        return import_module("importlib.metadata").version(__name__)
    # A built-in term is public by having a YAML file, with no entry above.
    if name[:1].isupper() and (term := import_module(".app.groups", __name__).built_in_term(name)):
        return term
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
