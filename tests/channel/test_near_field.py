"""Positions, and each element's own distance, against plain sums over the elements."""

import numpy as np
import pytest

import swipt_phy as sp

WAVELENGTH_M = 299_792_458 / 5.8e9
LINK = {
    "base_station": {"elements": [4, 8], "power_w": 1},
    "mobile": {"antennas": 1, "aperture_m2": 1e-4, "circuit_power_w": 1e-6},
    "channel": {"fading_variance": 0, "subchannels": 2},
    "run": {"symbols": 200},
}
DIAGONAL_M = np.hypot(4, 8) * WAVELENGTH_M / 2
# Up each column in turn, with the columns toward +y.
ELEMENTS_M = np.array([[0, y, z] for y in np.arange(8) - 3.5 for z in np.arange(4) - 1.5]) * WAVELENGTH_M / 2


def link(keys):
    return sp.load_scenario(LINK, keys)


def amplitudes_at(point_m, *, cosine=False, elements_m=ELEMENTS_M):
    distances_m = np.linalg.norm(point_m - elements_m, axis=1)
    pattern = max(point_m[0], 0) / distances_m if cosine else 1
    return np.sqrt(pattern * 1e-4 / 4) / distances_m * np.exp(-2j * np.pi * distances_m / WAVELENGTH_M)


def gain_of(scenario):
    return sp.allocate(scenario).subchannels[0].downlink_gain


def codes(scenario):
    return [warning.code for warning in sp.allocate(scenario).warnings]


@pytest.mark.parametrize("pattern", ["flat", "cosine"])
@pytest.mark.parametrize("point_m", [[0.06, 0.05, -0.02], [3, -1, 2], [-0.5, 0.2, 0]])
def test_each_element_has_its_own_distance_and_angle(point_m, pattern):
    scenario = link({"mobile.positions_m": [point_m], "base_station.element_pattern": pattern})
    expected = amplitudes_at(np.array(point_m), cosine=pattern == "cosine")
    paths = sp.draw_channel(scenario).downlink[0, 0, :, 0]
    # A phase that all elements share is free.
    np.testing.assert_allclose(np.outer(paths, paths.conj()), np.outer(expected, expected.conj()), rtol=1e-9)
    result = sp.run(scenario)
    assert result.failures == ()
    (mobile,) = result.mobiles
    sent_w = sum(stream.downlink_power_w for stream in result.subchannels)
    assert mobile.power_density_w_per_m2 * 1e-4 == pytest.approx(sent_w * np.linalg.norm(expected) ** 2)


def test_moving_and_turning_the_room_changes_nothing():
    turned = {"base_station.positions_m": [[5, 7, 1]], "base_station.facing_deg": 90}
    expected = sp.draw_channel(link({"mobile.positions_m": [[0.3, 0.4]]})).downlink
    by_bearing = {"mobile.distances_m": 0.5, "mobile.angles_deg": np.degrees(np.arctan2(4, 3))}
    for place in ({"mobile.positions_m": [[4.6, 7.3, 1]]}, by_bearing):
        np.testing.assert_allclose(sp.draw_channel(link(turned | place)).downlink, expected, rtol=1e-9)


@pytest.mark.parametrize(
    ("diagonals", "warns"), [(0.5, False), (0.99, False), (1.01, True), (2.5, True), (3.2, False)]
)
def test_distances_keep_the_far_field_gain_beyond_the_diagonal(diagonals, warns):
    distance_m = diagonals * DIAGONAL_M
    scenario = link({"mobile.distances_m": distance_m})
    summed = np.linalg.norm(amplitudes_at(np.array([distance_m, 0, 0]))) ** 2
    far_field = 32 * 1e-4 / 4 / distance_m**2
    assert gain_of(scenario) == pytest.approx(summed if diagonals < 1 else far_field, rel=1e-9)
    assert (gain_of(scenario) > 1.01 * summed) == warns
    assert codes(scenario) == ["near-field-gain"] * warns + ["high-power-density"]


def test_in_full_duplex_each_half_has_its_own_distances():
    point_m = np.array([0.1, 0.08, 0])
    result = sp.run(link({"link": "uplink", "mobile.positions_m": [point_m]}))
    down, up = (abs(amplitudes_at(point_m)) ** 2).reshape(2, -1).sum(axis=1)
    stream = result.subchannels[0]
    assert (stream.downlink_gain, stream.uplink_gain) == pytest.approx((down, up))
    assert result.failures == ()


@pytest.mark.slow
@pytest.mark.parametrize("distance_m", [0.08, 15])
@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"impairments.beam": "trained"},
        {"impairments.pointing_error_deg": 3},
        {"impairments.beam": "plane"},
        {"policy": "time-switching"},
    ],
    ids=str,
)
def test_amplifiers_under_unequal_weights_are_predicted(distance_m, keys):
    positions_m = distance_m * np.array([[1, 0.7, 0], [1, -0.4, 0.3]])
    amplified = {
        "users": "multi",
        "policy": "optimal",
        "impairments.pa_backoff_db": 3,
        "impairments.aware": True,
    }
    quiet = {"mobile.positions_m": positions_m, "channel.noise_w": 1e-12, "mobile.circuit_power_w": 1e-7}
    result = sp.run(link(amplified | quiet | keys))
    assert result.spectral_efficiency > 1
    assert result.failures == ()


def test_positions_replace_distances_and_survive_being_stored():
    keys = {"users": "multi", "mobile.positions_m": [[3, 4], [0, 1, 0]]}
    scenario = link(keys)
    assert scenario.mobile.distances_m == (5, 1)
    assert "idle-key" not in codes(scenario)
    stored = sp.load_scenario(scenario.to_dict())
    assert sp.allocate(stored).to_dict() == sp.allocate(scenario).to_dict()
    moved = sp.load_scenario(scenario.to_dict(), {"base_station.positions_m": [[0, 4]]})
    assert moved.mobile.distances_m == (3, 3)
    assert "idle-key" not in codes(moved)
    both = link(keys | {"mobile.distances_m": [9, 9, 9]})
    assert (both.mobile.distances_m, both.replaced) == ((5, 1), ("mobile.distances_m",))
    assert sp.load_scenario(scenario, {"mobile.distances_m": [7, 8]}).mobile.distances_m == (7, 8)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"mobile.positions_m": [[0, 0]]}, "positions_m: mobile 0 stands where site 0 does"),
        ({"mobile.positions_m": [ELEMENTS_M[0]]}, "positions_m: mobile 0 is .* from an element"),
        (
            {"mobile.positions_m": [[0.1, 0]], "mobile.aperture_m2": 0.01},
            "positions_m: .* path gain passes 1",
        ),
        ({"mobile.positions_m": [2, 1]}, r"positions_m.*\[\[2, 1\]\]"),
        ({"mobile.positions_m": [[2, 1], [3, 1]]}, "positions_m: has 2 mobiles"),
    ],
    ids=str,
)
def test_refusals_name_their_cause(keys, cause):
    with pytest.raises(sp.InputError, match=cause):
        link(keys)
