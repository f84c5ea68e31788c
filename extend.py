"""What a new device, network model, term or algorithm builds on. docs/architecture.md shows a short one of each.

The three base classes of terms, which ordinary users need too, are at the package's top level.
"""

from .agents.acceleration import Accelerator
from .agents.data import AggregatorData
from .agents.devices.base import Device, UnitStates
from .agents.devices.batteries import Batteries
from .agents.devices.model import DeviceModel
from .agents.devices.solver import DeviceSolver, Response
from .agents.devices.units import DeviceData, Units
from .agents.messages import DSOReport, DSOSignal, EVReport, EVSignal, IterationReport, Secant
from .agents.storage.device import Storage
from .agents.terms.coefficients import ReserveRules
from .agents.terms.limit import Limit
from .agents.terms.outcomes import (
    AggregatorOutcome,
    AggregatorPast,
    DSOOutcome,
    EVOutcome,
    Findings,
    FindingsTable,
    Metered,
    Past,
)
from .coordination.admm.algorithms import Admm
from .coordination.admm.channel import Channel, Route
from .coordination.admm.loop import Loop
from .coordination.admm.penalty import Penalties, PenaltyRule, PenaltyStart, ResidualBalancing
from .coordination.methods.agents import Agents
from .coordination.methods.base import AgentMethod
from .coordination.model.algorithm import Algorithm, Run
from .coordination.model.evaluate import solution_by_rule
from .network.model import ConvexFlow, NetworkEquations, NetworkInputs, NetworkLimit, NetworkModel, NetworkState
from .network.prox import NetworkProx, NetworkStep, QuadraticCost
from .notes import WarningNote

__all__ = [  # noqa: RUF022 (by seam)
    # Devices
    "Device",
    "Units",
    "AggregatorData",
    "DeviceData",
    "DeviceModel",
    "UnitStates",
    "DeviceSolver",
    "Response",
    "Storage",
    "Batteries",
    # Network models
    "NetworkModel",
    "NetworkEquations",
    "NetworkInputs",
    "NetworkState",
    "NetworkLimit",
    "ConvexFlow",
    "NetworkProx",
    "NetworkStep",
    "QuadraticCost",
    # Terms
    "Limit",
    "ReserveRules",
    "Findings",
    "FindingsTable",
    "WarningNote",
    "EVOutcome",
    "AggregatorOutcome",
    "DSOOutcome",
    "Metered",
    "Past",
    "AggregatorPast",
    # Algorithms
    "PenaltyRule",
    "Penalties",
    "PenaltyStart",
    "ResidualBalancing",
    "IterationReport",
    "Secant",
    "Accelerator",
    "Channel",
    "Route",
    "EVSignal",
    "EVReport",
    "DSOSignal",
    "DSOReport",
    "Admm",
    "Loop",
    "AgentMethod",
    "Agents",
    "Algorithm",
    "Run",
    "solution_by_rule",
]
