"""The order of a feeder's nodes, which checkpoints depend on, and the refusal of meshes."""

from itertools import pairwise

import pytest

from gridchorus.errors import DataError
from gridchorus.network.io.circuit import Branch
from gridchorus.network.io.topology import radial_forest


def lines(*ends):
    return [
        Branch(
            name=f"{first}-{second}",
            ends=(first, second),
            impedance=1j,
            ratio=1.0,
            shift_degree=0.0,
            shunt=(0j, 0j),
            rating_kva=(1.0, 1.0),
            transformer_kva=0.0,
        )
        for first, second in ends
    ]


def test_nodes_are_depth_first_with_children_in_the_order_of_the_branches():
    forest = radial_forest(lines((9, 1), (5, 9), (2, 5), (0, 9), (3, 7), (9, 5)), substations=[7, 4, 5])
    assert forest.point == [7, 3, 4, 5, 9, 1, 0, 2]
    assert forest.parent == [-1, 0, -1, -1, 3, 4, 4, 3]
    in_parallel = forest.feeding[forest.node_of[9]]
    assert [(branch.name, branch.ends) for branch in in_parallel] == [("5-9", (5, 9)), ("9-5", (5, 9))]


def test_a_feeder_may_be_deeper_than_the_recursion_limit():
    points = list(range(5000))
    assert radial_forest(lines(*pairwise(points)), substations=[0]).point == points


@pytest.mark.parametrize(
    ("ends", "substations", "message"),
    [
        ([(0, 1), (1, 2), (2, 5), (2, 3), (3, 1)], [0], "form a loop: 1-2, 2-3, 3-1"),
        ([(0, 1), (1, 2), (0, 2)], [0], "form a loop: 0-1, 1-2, 0-2"),
        ([(0, 1), (1, 5), (1, 2)], [0, 2], "join two external grids: 0-1, 1-2"),
        ([(0, 1)], [0, 1], "join two external grids: 0-1"),
    ],
)
def test_a_mesh_is_refused_with_just_the_branches_at_fault(ends, substations, message):
    with pytest.raises(DataError, match=rf"{message}\. Open a switch"):
        radial_forest(lines(*ends), substations)
