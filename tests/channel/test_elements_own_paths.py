"""Channels in which each element has paths of its own: scatterers at the array, and responses."""

import numpy as np
import pytest
from scipy import stats

import swipt_phy as sp
from swipt_phy.channel.paths import Paths
from swipt_phy.scenario import scenario_toml
from swipt_phy.scenario.response.warnings import describe_response

ARRAY = {
    "users": "multi",
    "base_station.elements": [8, 8],
    "mobile.distances_m": [40.0] * 20,
    "channel.subchannels": 2,
    "channel.scatterers": "array",
}
FLAT = np.random.default_rng(0).standard_normal((2, 1, 3, 2)).view(complex) / 50
LINK = {"users": "multi", "channel.subchannels": 2, "mobile.circuit_power_w": 1e-5, "run.symbols": 400}


def fadings(n_draws=8, **keys):
    """Return the downlink on all its frequencies, over that without fading. -> (draws, M, A, E, F)."""
    plain = ARRAY | {"channel.scatterers": "mobile", "channel.fading_variance": 0}
    direct = sp.draw_channel(sp.load_scenario(overrides=plain)).downlink[..., :1]
    scenarios = (sp.load_scenario(overrides=ARRAY | keys | {"channel.draw": d}) for d in range(n_draws))
    return np.array([Paths(scenario).array(0).paths for scenario in scenarios]) / direct


def assert_independent(scattered, axes):
    for axis in axes:
        pairs = np.moveaxis(scattered, axis, 0)
        products = pairs[1:] * pairs[:-1].conj()
        assert abs(products.mean()) < 4 * scattered.var() / np.sqrt(products.size)


@pytest.mark.parametrize("variance", [0.2, 5])
def test_flat_elements_are_rician_round_the_direct_ray_and_independent(variance):
    scattered = fadings(**{"channel.fading_variance": variance}) - 1
    assert abs(scattered.mean()) < 4 * np.sqrt(variance / scattered.size)
    assert stats.kstest(abs(scattered.ravel()) ** 2 / variance, "expon").pvalue > 1e-4
    assert_independent(scattered, range(5))


@pytest.mark.slow
@pytest.mark.parametrize("profile", ["tdl-a", "tdl-b", "tdl-c"])
def test_elements_are_rayleigh_with_the_profiles_correlation(profile):
    keys = {"channel.profile": profile, "channel.delay_spread_s": 100e-9}
    table, faded = sp.load_scenario(overrides=keys).channel.resolved_profile(), fadings(4, **keys)
    first, error = faded[..., 0], 4 / np.sqrt(faded[..., 0].size)
    assert abs(first.mean()) < error
    assert stats.kstest(abs(first.ravel()) ** 2, "expon").pvalue > 1e-4
    assert_independent(first, range(4))
    powers = 10 ** (np.array(table.powers_db) / 10)
    for lag in (8, 32, 96):
        expected = np.exp(-2j * np.pi * lag * 20e6 / 256 * np.array(table.delays_s)) @ powers / powers.sum()
        assert abs((faded[..., lag] * first.conj()).mean() - expected) < error


@pytest.mark.slow
@pytest.mark.parametrize("profile", ["tdl-a", "tdl-b", "tdl-c"])
@pytest.mark.parametrize("preset", ["multi-downlink-variable", "single-uplink-variable"])
def test_links_pass_with_scatterers_at_the_array(preset, profile):
    keys = {"base_station.elements": [2, 4], "channel.scatterers": "array", "channel.profile": profile}
    keys |= {"mobile.distances_m": [3.0] * (1 + 2 * ("multi" in preset)), "mobile.circuit_power_w": 1e-4}
    result = sp.run(sp.load_scenario(preset, keys | {"policy": "optimal", "run.symbols": 200}))
    assert (result.failures, result.goodput > 0) == ((), True)


@pytest.mark.slow
@pytest.mark.parametrize("paths", [FLAT, FLAT[:1, :, :1]])
def test_a_flat_response_is_the_same_from_python_a_file_and_a_stored_scenario(paths, tmp_path):
    np.save(tmp_path / "h.npy", paths)
    given = sp.load_scenario(overrides=LINK | {"channel.response": paths})
    read = sp.load_scenario(overrides=LINK | {"channel.response_file": str(tmp_path / "h.npy")})
    (tmp_path / "stored.toml").write_text(scenario_toml(read))
    (tmp_path / "h.npy").unlink()
    moved = sp.load_scenario(tmp_path / "stored.toml", {"waveform": "dense", "channel.carrier_hz": 9e8})
    for scenario in (given, read, moved):
        drawn = sp.draw_channel(scenario)
        np.testing.assert_allclose([drawn.downlink, drawn.uplink], [paths.repeat(2, 3)] * 2, rtol=1e-12)
        assert describe_response(scenario).endswith("the same at every frequency.")
        result = sp.run(sp.load_scenario(scenario, {"policy": "optimal"}))
        assert result.failures == ()
        assert not [warning for warning in result.warnings if "response" in warning.code]
        gains = [(abs(paths[stream.mobile]) ** 2).sum() for stream in result.subchannels]
        assert [stream.downlink_gain for stream in result.subchannels] == pytest.approx(gains)


@pytest.mark.parametrize(
    ("paths", "message"),
    [
        (FLAT * 50, "creates energy"),
        (FLAT * 0, "is zero"),
        (FLAT * np.nan, "not a finite number"),
        (FLAT[..., 0], "a flat channel has all four"),
        ({"downlink": FLAT, "frequencies_hz": [5.8e9]}, "does not cover"),
    ],
)
def test_what_is_no_flat_channel_is_refused(paths, message):
    with pytest.raises(sp.InputError, match=message):
        sp.load_scenario(overrides=LINK | {"channel.response": paths})


@pytest.mark.slow
@pytest.mark.parametrize(("backoff_db", "per_element"), [(None, True), (3, False), (3, True)])
def test_each_elements_amplifier_acts_on_a_measured_response(backoff_db, per_element):
    frequencies_hz = np.linspace(-11e6, 11e6, 221)
    paths = FLAT[0, 0] * (1 + 0.5 * np.exp(-2j * np.pi * np.outer([40e-9, 90e-9, 150e-9], frequencies_hz)))
    keys = {
        "channel.response": {"frequencies_hz": frequencies_hz, "downlink": paths},
        "channel.subchannels": 1,
    }
    keys |= {"mobile.circuit_power_w": 0, "base_station.power_w": 1, "run.per_element": per_element}
    if backoff_db:
        keys |= {"impairments.pa_backoff_db": backoff_db, "impairments.pa_smoothness": 2}
    # One element is driven hard, one lightly, and one not at all.
    beam = np.array([0.9, 0.436j, 0]) / np.hypot(0.9, 0.436)
    own = sp.Allocation(downlink_power_w=[1], beams=[beam], split_ratio=0.5)
    result = sp.run(sp.load_scenario(overrides=keys | {"run.symbols": 1000}), allocation=own)

    # The same link in plain NumPy: Rapp's curve on each element, then its path.
    rng, bins = np.random.default_rng(1), np.r_[-95:0, 1:96]
    grid = np.zeros((1000, 1024), complex)
    grid[:, bins] = np.exp(2j * np.pi * rng.random((1000, 190))) / np.sqrt(190)
    sent = beam[:, None, None] * np.fft.ifft(grid, norm="forward")
    if backoff_db:
        sent /= (1 + (3 * abs(sent) ** 2 / 10 ** (backoff_db / 10)) ** 2) ** 0.25
    on_bins = np.array([np.interp(bins * 20e6 / 256, frequencies_hz, path) for path in paths])
    arrived = (np.fft.fft(sent, norm="forward")[..., bins] * on_bins[:, None]).sum(axis=0)
    # The receiver knows the channel of linear amplifiers, and fits one gain to it.
    linear = grid[:, bins] * (beam @ on_bins)
    signal_w = abs(np.vdot(linear, arrived) / np.linalg.norm(linear)) ** 2 / len(grid)
    all_w = (abs(arrived) ** 2).mean(axis=0).sum()
    noise_w = 0.9e-6 * 256 / 190  # of the antenna, on all bins
    snr_db = 10 * np.log10(signal_w / (all_w - signal_w + 1e-6 * (0.9 + 0.1 / 0.5)))
    assert result.mobiles[0].measured_harvest_w == pytest.approx(0.5 * (all_w + noise_w), rel=0.01)
    assert result.subchannels[0].measured_snr_db == pytest.approx(snr_db, abs=0.1)
