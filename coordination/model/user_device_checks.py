"""Catches the slips in a user's own device that would otherwise give a wrong plan, or an obscure error."""

import cvxpy as cp
import numpy as np
from cvxpy.settings import PARAM_PROB
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ...agents.devices.base import Device
from ...agents.devices.convex import checked_model
from ...agents.devices.replay import replay_device
from ...agents.devices.units import DeviceData
from ...agents.plugins import blaming, check_settings_are_fields, check_shape
from ...errors import TermError


def check_device(device: Device, data: DeviceData) -> None:
    """Try all that a device offers on a few units."""
    owner = f"the device {device.name}"
    check_settings_are_fields(device, owner)
    with blaming(owner):
        for method in (device.baseline_kw, device.steady_kw):
            check_shape(method(data), data.units.share.shape, f"{method.__name__} of {owner}, which is by entry,")
        replay_device(device, data, device.baseline_kw(data))
    if _links_units(device, data):
        raise TermError(
            f"the model of {owner} links one unit to another, but units are handed over in batches of any size. "
            "What is about a sum of units belongs in an AggregatorTerm"
        )


def _links_units(device: Device, data: DeviceData) -> bool:
    """Return whether a chain of constraints, or of products in the cost, joins the powers of two units.

    That shows in the pattern of the solver's matrices, even where the link would bind only in a larger batch.
    """
    model = checked_model(device, data)
    power_kw = cp.Variable(len(data.units.share))
    problem = cp.Problem(cp.Minimize(model.cost), [power_kw == model.power_kw, *model.constraints])
    matrices, _, _ = problem.get_problem_data(cp.CLARABEL)
    assert matrices is not None
    rows = abs(sparse.csr_array(matrices["A"]))
    joined = rows.T @ rows
    if "P" in matrices:
        joined = joined + abs(sparse.csr_array(matrices["P"]))
    joined.eliminate_zeros()
    _, component = connected_components(joined, directed=False)
    first_column = matrices[PARAM_PROB].var_id_to_col[power_kw.id]
    of_entries = component[first_column : first_column + power_kw.size]
    pairs = np.unique(np.column_stack([of_entries, data.units.owner]), axis=0)
    return len(pairs) > len(np.unique(of_entries))
