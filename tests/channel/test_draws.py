import numpy as np
import pytest

from swipt_phy import allocate, load_scenario
from swipt_phy.channel import draw_gains


@pytest.mark.slow
@pytest.mark.parametrize(
    ("preset", "policy", "areas_m4"),
    [
        ("multi-downlink-variable", "paper", 1 * 0.1),
        ("multi-uplink-variable", "paper", 0.5 * 0.05),
        ("multi-uplink-variable", "td-ipt", 1 * 0.1),
    ],
)
def test_mean_gain_is_the_papers(preset, policy, areas_m4):
    expected = 1.2 * areas_m4 / (299_792_458 / 5.8e9 * np.array([50, 80, 100, 150, 200])) ** 2
    gains = [g for g in draw_gains(load_scenario(preset, {"policy": policy}), 0, 40_000) if g is not None]
    for direction in gains:
        np.testing.assert_allclose(direction.mean(axis=0), expected, rtol=0.015)
    correlations = np.corrcoef(np.hstack(gains).T)
    assert abs(correlations - np.eye(len(correlations))).max() < 0.025


def test_a_draw_is_the_same_however_it_is_reached():
    gains, _ = draw_gains(load_scenario(), 0, 2000)
    np.testing.assert_array_equal(draw_gains(load_scenario(), 815, 900)[0], gains[815:1715])
    result = allocate(load_scenario(overrides={"channel.draw": 1234, "policy": "equal"}))
    assert [s.downlink_gain for s in result.subchannels] == gains[1234].tolist()


def test_no_draw_creates_energy():
    gains, _ = draw_gains(load_scenario(overrides={"mobile.distances_m": 7}), 0, 100)
    assert gains.max() == pytest.approx(1)
    assert gains.max() <= 1
