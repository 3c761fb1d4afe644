from tests.support import case
from wds_rm.report.network_map import network_map, node_positions


def test_nodes_without_coordinates_are_left_out():
    network = case("base", ("J6 90 0\n", ""))
    positions = node_positions(network)
    assert set(network.inventory.nodes) - set(positions) == {"J6"}
    assert positions["T1"] == (50, 30)
    svg = network_map(network, positions, shades={"J2": 0.5, "J6": 1})
    assert ">T1<" in svg
    assert "nan" not in svg


def test_no_coordinates_no_map():
    network = case("base", ("[COORDINATES]", "[END]"))
    assert network_map(network, node_positions(network)) is None
