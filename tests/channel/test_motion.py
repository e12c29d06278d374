"""Clarke's fading, as a timeline's own policy sees it."""

import numpy as np
import pytest
from scipy import special, stats

import swipt_phy as sp
from swipt_phy.channel import draw_channel
from swipt_phy.channel.draws import draw_coefficients, shadowed_gains
from swipt_phy.channel.motion import Motion

MODELS = [
    {},
    {"users": "multi", "channel.subchannels": 2, "link": "uplink"},
    {"channel.profile": "tgn-d"},
    {"channel.profile": "tdl-a", "channel.scatterers": "array"},
    {"channel.scatterers": "array", "link": "uplink"},
]


def scenario_of(keys, seed=0):
    bench = {"channel.carrier_hz": 915e6, "base_station.elements": [1, 2], "mobile.speed_m_per_s": 1}
    return sp.load_scenario({}, bench | keys, seed)


@pytest.mark.slow
@pytest.mark.parametrize("keys", MODELS)
def test_the_first_slot_is_the_draw_and_the_next_is_near_it(keys):
    scenario, seen = scenario_of(keys | {"channel.draw": 3}), []
    sp.timeline(scenario, 0.02, policy=lambda _scenario, channel, _stored_j: seen.append(channel))
    drawn = sp.draw_channel(scenario)
    for way in ("downlink", "uplink"):
        first, second = (getattr(channel, way) for channel in seen)
        assert np.array_equal(first, getattr(drawn, way))
        assert (first != second).all()
        assert np.linalg.norm(second - first) < 0.3 * np.linalg.norm(first)


@pytest.mark.slow
@pytest.mark.parametrize("keys", MODELS)
def test_across_seeds_each_slot_has_the_draws_moments_and_clarkes_correlation(keys, monkeypatch):
    monkeypatch.setattr("swipt_phy.channel.motion._MOST_SIDE", 2)  # for speed, and to pass blocks' edges

    def paths(seed):
        scenario = scenario_of(keys, seed)
        motion = Motion(scenario, 0.05)
        arrays = [draw_channel(scenario, motion.at(slot)).paths.array(0) for slot in (0, 2, 7, 9)]
        return [array.paths.ravel() for array in arrays]

    samples = np.array([paths(seed) for seed in range(250)]).swapaxes(0, 1)
    means = samples.mean(axis=1, keepdims=True)
    scattered = (samples - means) / samples[0].std(axis=0)
    assert np.mean(abs(scattered[1:]) ** 2, axis=(1, 2)) == pytest.approx(1, abs=0.1)
    assert np.abs((means - means[0]) / samples[0].std(axis=0)).mean() < 0.1
    for early, late in ((0, 1), (2, 3)):  # 100 ms at 915 MHz and 1 m/s
        assert np.mean(scattered[early] * scattered[late].conj()).real == pytest.approx(0.2715, abs=0.07)


@pytest.mark.slow
def test_over_time_one_draw_has_the_correlation_j0_and_rices_distribution():
    scenario = scenario_of({"channel.fading_variance": 0.5})
    paths = draw_coefficients(scenario, 0, 1, Motion(scenario, 0.01).over(0, 100_000))
    faded = paths.reshape(len(paths), -1) / np.sqrt(shadowed_gains(scenario)[:, 0])
    scattered, lags = (faded - 1) / np.sqrt(0.5), np.array([1, 5, 10, 20, 40, 100])
    found = [np.mean(scattered[lag:] * scattered[:-lag].conj()) for lag in lags]
    assert found == pytest.approx(special.j0(2 * np.pi * 0.01 * lags * 915e6 / 299792458), abs=0.01)
    assert found[0] == pytest.approx(0.9908, abs=0.005)
    assert np.abs(np.corrcoef(scattered.T) - np.eye(20)).max() < 0.15
    for variance, fits in ((0.5, True), (0.55, False)):
        rice = stats.rice(1 / np.sqrt(variance / 2), scale=np.sqrt(variance / 2))
        assert (stats.kstest(abs(faded[::25]).ravel(), rice.cdf).statistic < 0.007) == fits
