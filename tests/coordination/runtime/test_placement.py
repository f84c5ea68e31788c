"""Sharing aggregators and cars among a cluster's nodes."""

from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gridchorus.coordination.runtime.base import Layout
from gridchorus.coordination.runtime.placement import Node, arrange, least_loaded
from gridchorus.errors import InputError


def nodes_with(*cpus, memory=64e9):
    return [
        Node(
            id=str(n),
            address=f"node{n}",
            cpus=count,
            memory_bytes=memory,
            labels={"site": f"s{n}"},
            resources={f"r{n}": 1},
        )
        for n, count in enumerate(cpus)
    ]


def layouts(cars, nodes, **options):
    options = {"pins": {}, "shards": None, "one_per_actor": False, "compiled": True} | options
    return arrange([f"a{n}" for n in range(len(cars))], cars, nodes, **options)


@given(st.lists(st.integers(0, 50_000), min_size=1, max_size=12), st.lists(st.integers(1, 8), min_size=1, max_size=5))
def test_every_aggregator_has_one_group_and_shards_do_not_outnumber_cpus_by_more_than_the_groups(cars, cpus):
    found = layouts(cars, nodes_with(*cpus))
    assert sorted(index for layout in found for index in layout.aggregators) == list(range(len(cars)))
    assert len(found) == min(len(cars), len(cpus))
    assert all(layout.shards >= 1 for layout in found)
    assert sum(layout.shards for layout in found) < sum(cpus) + len(found)


def test_a_large_fleet_fills_the_cpus_and_a_small_one_does_not():
    nodes = nodes_with(0, 8, 8)
    assert layouts([300_000, 100_000], nodes) == [Layout((0,), 12), Layout((1,), 4)]
    assert layouts([300, 100], nodes) == [Layout((0,), 1), Layout((1,), 1)]
    assert layouts([300, 100], nodes, shards=4) == [Layout((0,), 3), Layout((1,), 1)]


def test_a_small_node_is_used_before_a_larger_one_is_full():
    nodes = nodes_with(2, 1)
    assert [least_loaded(nodes, Counter(load)).id for load in ("", "0", "01")] == ["0", "1", "0"]
    assert least_loaded(nodes, Counter("0"), preferred="0").id == "0"


def test_pinned_aggregators_share_a_group_only_with_the_same_pin():
    found = layouts([10] * 4, nodes_with(1, 1), pins={"a0": "site=s1", "a2": "site=s1", "a3": "r0"})
    assert {layout.aggregators for layout in found} == {(0, 2), (1,), (3,)}


@pytest.mark.parametrize(
    ("nodes", "options", "message"),
    [
        (nodes_with(0, 0), {}, "none of the cluster's 2 nodes has a free CPU"),
        (
            nodes_with(1),
            {"pins": {"a0": "site=moon"}},
            "runtime.pin.a0: no living node has the label site=moon.*site=s0",
        ),
        (nodes_with(1), {"pins": {"a0": "gpu"}}, "no living node has the resource gpu"),
        (nodes_with(1), {"pins": {"a00": "r0"}}, "no aggregator named a00. Did you mean a0"),
        (nodes_with(1, memory=8e9), {"one_per_actor": True}, "302 actors need about .* runtime.one_agent_per_actor"),
    ],
)
def test_what_cannot_be_placed_is_refused(nodes, options, message):
    with pytest.raises(InputError, match=message):
        layouts([300], nodes, **options)
