"""Who hears whom."""

import pytest

import packemu
from packemu.scenarios.networking import neighbors_of
from support import emulate, uneven


def load(network, ring=True, cells=10, **controller):
    return packemu.load(
        {"cells": uneven(cells), "circuit": {"ring": ring}, "network": network, "controller": controller}
    )


@pytest.mark.parametrize(
    ("network", "ring", "first", "last"),
    [
        ({"graph": "ring"}, True, [(5, -1), (2, 1)], [(4, -1), (1, 1)]),
        ({"graph": "ring"}, False, [(2, 1), (5, 4)], [(4, -1), (1, -4)]),
        ({"graph": "chain"}, True, [(2, 1)], [(4, -1)]),
        ({"graph": "star"}, False, [(2, 1), (3, 2), (4, 3), (5, 4)], [(1, -4)]),
        ({"graph": "full"}, True, [(5, -1), (2, 1), (4, -2), (3, 2)], [(4, -1), (1, 1), (3, -2), (2, 2)]),
        ({"edges": [[1, 2], [2, 5], [2, 1]]}, True, [(2, 1)], [(2, 2)]),
    ],
)
def test_neighbours_and_their_offsets(network, ring, first, last):
    neighbors = neighbors_of(load(network, ring))
    assert (neighbors[0], neighbors[-1]) == (first, last)


@pytest.mark.parametrize("cells", [4, 6, 8, 14])
@pytest.mark.parametrize(("graph", "ring", "radius"), [("ring", True, 1), ("chain", False, 1), ("full", True, 9)])
def test_a_named_graph_equals_the_radius_that_means_the_same(cells, graph, ring, radius):
    assert neighbors_of(load({"graph": graph}, ring, cells)) == neighbors_of(load({}, ring, cells, radius=radius))


@pytest.mark.parametrize(
    ("network", "says"),
    [
        ({"edges": [[1, 9]]}, r"network.edges\[1\].*no module 9"),
        ({"edges": [[2, 2]]}, "network.edges.*two different modules"),
        ({"edges": [1, 2]}, "network.edges.*not a pair"),
        ({"edges": [[1, 2]], "graph": "ring"}, "network.edges.*cannot be combined with graph"),
        ({"graph": "mesh"}, "network.graph.*star"),
        ({"graph": "star", "links": [{"from": 2, "to": 3, "loss": 1}]}, "3 does not hear module 2.*network.graph"),
        ({"edges": [[1, 2]], "links": [{"from": 4, "loss": 1}]}, r"links\[1\].from.*module 4 has no neighbours"),
        ({"bitrate": 0}, "network.bitrate"),
    ],
)
def test_bad_networks_are_refused(network, says):
    with pytest.raises(packemu.ScenarioError, match=says):
        load(network)


@packemu.register_controller
class AlongTheString(packemu.Controller):
    name = "along-the-string"

    @classmethod
    def needs_string_neighbors(cls, settings):
        return True

    @classmethod
    def default_graph(cls, settings):
        return "full" if settings.period == 1 else None

    def step(self, view):
        return "off"


def test_a_controller_that_needs_its_string_neighbours_says_so():
    with pytest.raises(packemu.ScenarioError, match=r"network.graph.*does not join modules 2 and 3.*along-the-string"):
        load({"graph": "star"}, type="along-the-string")
    assert "does not join modules 5 and 1" in load({"graph": "chain"}, type="along-the-string").warnings[0]
    assert "radius is 0" in load({}, type="along-the-string", radius=0).warnings[0]
    assert load({"graph": "ring"}, type="along-the-string").warnings == []


def test_a_controller_may_choose_the_graph_that_the_scenario_leaves_open():
    assert len(neighbors_of(load({}, type="along-the-string", period=1))[0]) == 4
    assert len(neighbors_of(load({"graph": "ring"}, type="along-the-string", period=1))[0]) == 2


def test_a_module_that_the_edges_leave_out_gets_a_warning():
    summary = emulate(cells=uneven(8), network={"edges": [[1, 2], [2, 3]]}, duration=2).summary
    assert any("module 4 heard nobody for 100 %" in warning for warning in summary["warnings"])
