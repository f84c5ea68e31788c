"""A network model as a user would write it, on the public protocol alone."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from gridchorus.extend import ConvexFlow, NetworkEquations, NetworkLimit, NetworkModel, NetworkState


@dataclass(frozen=True)
class Lossless(NetworkModel):
    """LinDistFlow for a feeder that is supplied at 1 pu and has no taps."""

    name = "lossless"
    caveat = "The `lossless` network model leaves out losses and shunts, and holds only the lowest voltage."

    def build(self, inputs):
        return LosslessEquations(inputs)


class LosslessEquations(NetworkEquations):
    def __init__(self, inputs):
        super().__init__(inputs)
        # [node, branch]: 1 where the branch carries the node's load. Parents come before their children.
        self.path = np.eye(len(inputs.feeder))
        for node in np.flatnonzero(inputs.feeder.parent >= 0):
            self.path[node] += self.path[inputs.feeder.parent[node]]

    @property
    def limits(self):
        return [NetworkLimit("undervoltage", name) for name in self.inputs.feeder.node_name]

    def state_at(self, flexible_kw):
        """Solve the power flow, for numbers or for a cvxpy expression."""
        feeder = self.inputs.feeder
        power = self.inputs.base_kw @ self.path + flexible_kw.T @ self.path[self.inputs.node]
        reactive = self.inputs.base_kvar @ self.path
        voltage = 1 - 2 * (power @ (self.path * feeder.resistance).T + reactive @ (self.path * feeder.reactance).T)
        return NetworkState(
            power_kw=power,
            reactive_kvar=reactive,
            squared_voltage=voltage,
            losses_kw=np.zeros(len(reactive)),
            excess=(feeder.vmin**2 - voltage) / (2 * feeder.vmin),
        )

    def convex_form(self, flexible_kw):
        supply_kw = cp.Variable(flexible_kw.shape)
        balance = supply_kw == flexible_kw
        state = self.state_at(supply_kw)
        return ConvexFlow(**vars(state), constraints={"balance": balance}, price_by_point=lambda: -balance.dual_value)
