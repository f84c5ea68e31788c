"""Orders the points of a circuit from the substations outwards, and refuses a circuit that is not radial."""

from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING

from ...errors import DataError
from ..names import listed
from .circuit import Branch

if TYPE_CHECKING:
    import networkx as nx

_MOST_BRANCHES_NAMED = 60


@dataclass(frozen=True)
class Forest:
    """The supplied points of a circuit as nodes, numbered in depth-first order from each substation in turn."""

    point: list[int]
    """The point of each node."""
    node_of: dict[int, int]
    """The node of each point."""
    parent: list[int]
    """The parent of each node, and -1 at a substation."""
    feeding: list[list[Branch]]
    """Each node's branches from its parent: several if they run in parallel, and none at a substation."""


def radial_forest(branches: list[Branch], substations: list[int]) -> Forest:
    """Return the trees that the branches form below the points `substations`.

    A node's children follow the order of `branches`. That order must not change, since checkpoints hash the feeder.

    Raises:
        DataError: The branches form a loop, or a path between two substations.
    """
    graph = _graph(branches)
    graph.add_nodes_from(substations)
    parent_point = _depth_first_parents(graph, substations)
    node_of = {point: node for node, point in enumerate(parent_point)}
    parent = []
    feeding = []
    for point, upper in parent_point.items():
        if upper is None:
            parent.append(-1)
            feeding.append([])
        else:
            parent.append(node_of[upper])
            feeding.append([branch.starting_at(upper) for branch in _between(graph, upper, point)])
    return Forest(point=list(parent_point), node_of=node_of, parent=parent, feeding=feeding)


def _graph(branches: list[Branch]) -> "nx.Graph":
    """Return the graph of the points. Branches in parallel share an edge, and so do not count as a loop."""
    import networkx as nx

    graph = nx.Graph()
    for branch in branches:
        first, second = branch.ends
        if first == second:
            raise DataError(
                f"the network is not radial: closed switches join both ends of {branch.name}. "
                "Open one of them or take the branch out of service"
            )
        if graph.has_edge(first, second):
            _between(graph, first, second).append(branch)
        else:
            graph.add_edge(first, second, branches=[branch])
    return graph


def _between(graph: "nx.Graph", first: int, second: int) -> list[Branch]:
    """Return the branches that join two neighbouring points."""
    return graph.get_edge_data(first, second)["branches"]


def _depth_first_parents(graph: "nx.Graph", substations: list[int]) -> dict[int, int | None]:
    """Return the parent of each supplied point, in the order of a depth-first search. A substation has None."""
    import networkx as nx

    is_substation = set(substations)
    parent_point: dict[int, int | None] = {}
    for substation in substations:
        parent_point[substation] = None
        for upper, point, kind in nx.dfs_labeled_edges(graph, substation):
            # The search reports its start as an edge from the substation to itself.
            if kind == "forward" and point != substation:
                if point in is_substation:
                    path = _tree_path(parent_point, substation, upper)
                    raise _not_radial(graph, [*path, point], "join two external grids")
                parent_point[point] = upper
            elif kind == "nontree" and point != parent_point[upper]:
                path = _tree_path(parent_point, point, upper)
                raise _not_radial(graph, [*path, point], "form a loop")
    return parent_point


def _tree_path(parent_point: dict[int, int | None], start: int, end: int) -> list[int]:
    """Return the points from `start` to `end` along the edges that the search has taken so far."""
    import networkx as nx

    tree = nx.Graph()
    tree.add_nodes_from(parent_point)
    tree.add_edges_from((upper, point) for point, upper in parent_point.items() if upper is not None)
    return list(nx.shortest_path(tree, start, end))


def _not_radial(graph: "nx.Graph", path: list[int], fault: str) -> DataError:
    """Return the error that names the branches along a path of points."""
    names = [_between(graph, first, second)[0].name for first, second in pairwise(path)]
    return DataError(
        f"the network is not radial: these branches {fault}: {listed(names, _MOST_BRANCHES_NAMED)}. "
        "Open a switch on one of them or take it out of service"
    )
