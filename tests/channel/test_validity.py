"""What the models do not cover is refused by name, and what they accept creates no energy."""

import numpy as np
import pytest

import swipt_phy as sp

ONE_SPOT = {"mobile.distances_m": [4] * 5, "mobile.angles_deg": [0] * 5}


@pytest.mark.parametrize(
    ("preset", "overrides", "cause"),
    [
        ("multi-uplink-variable", ONE_SPOT, "mobile.distances_m: .*creates energy"),
        ("multi-uplink-fixed", {"impairments.excess_loss_db": -30}, "excess_loss_db: .*creates energy"),
        ("single-downlink-variable", {"impairments.excess_loss_db": -25}, "excess_loss_db: .*creates energy"),
        (
            "single-downlink-variable",
            {
                "mobile.distances_m": 8,
                "channel.fading_variance": 0,
                "impairments.echo_delays_s": 1e-7,
                "impairments.echo_gains_db": 0,
            },
            "echo_gains_db: .*creates energy",
        ),
        (
            "single-downlink-fixed",
            {"mobile.distances_m": 0.01, "mobile.aperture_m2": 1e-4},
            "half a wavelength",
        ),
        ("single-downlink-fixed", {"impairments.pa_backoff_db": -200}, "pa_backoff_db"),
        (
            "single-downlink-fixed",
            {"impairments.dac_bits": 8, "impairments.dac_headroom_db": 200},
            "dac_head",
        ),
        (
            "single-downlink-fixed",
            {"impairments.adc_bits": 8, "impairments.adc_headroom_db": -200},
            "adc_head",
        ),
        ("single-downlink-fixed", {"impairments.cfo_hz": 20e6}, r"impairments\.cfo_hz"),
        ("single-downlink-fixed", {"impairments.mobile_cfo_hz": 3e6}, "mobile_cfo_hz"),
        ("single-downlink-fixed", {"impairments.phase_noise_linewidth_hz": 1e6}, "linewidth"),
        ("single-downlink-fixed", {"channel.carrier_hz": 1e7}, "carrier_hz"),
        (
            "single-downlink-fixed",
            {"base_station.elements": [1, 1000], "mobile.angles_deg": 60},
            "angles_deg: .*squint",
        ),
        (
            "single-uplink-fixed",
            {"impairments.tone_cancellation": "estimated", "channel.noise_dbm": -150},
            "tone_isolation_db: .*single-precision",
        ),
    ],
    ids=str,
)
def test_refusals_name_their_cause(preset, overrides, cause):
    with pytest.raises(sp.InputError, match=cause):
        sp.run(sp.load_scenario(preset, overrides | {"run.symbols": 10}))


@pytest.mark.slow
def test_no_accepted_run_receives_more_than_was_sent():
    rng, shares, n_refused = np.random.default_rng(0), [], 0
    for seed in range(200):
        preset, n_mobiles = sp.PRESETS[seed % 8], int(rng.integers(1, 5)) if seed % 8 > 3 else 1
        keys = {
            "policy": str(rng.choice(["paper", "equal", "td-ipt"])),
            "mobile.distances_m": rng.uniform(3, 16, n_mobiles).tolist(),
            "mobile.angles_deg": rng.choice([0, 1, 30], n_mobiles).tolist(),
            "mobile.circuit_power_w": rng.choice([0.01, 3]),
            "impairments.excess_loss_db": rng.choice([0, rng.uniform(-6, 1)]),
            "rate.fec": "none",
            "run.symbols": 50,
        }
        if rng.random() < 0.4:
            keys |= {"impairments.echo_delays_s": rng.uniform(0, 3e-6), "impairments.echo_gains_db": 0}
        try:
            result = sp.run(sp.load_scenario(preset, keys, seed))
        except sp.InputError as error:
            n_refused += "energy" in str(error)
            continue
        noise_w = n_mobiles * 1e-6 * 256 / (190 // len(result.subchannels))
        sent_w = sum(part.tone_power_w or 0 for part in result.subchannels)
        sent_w = sent_w or sum(part.downlink_power_w for part in result.subchannels)
        received_w = sum(mobile.rf_input_w - mobile.harvest_tolerance_w for mobile in result.mobiles)
        assert received_w <= sent_w + noise_w
        shares.append(received_w / (sent_w + noise_w))
    assert max(shares) > 0.8
    assert min(n_refused, len(shares)) > 40
