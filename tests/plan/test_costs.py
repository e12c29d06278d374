"""Closed forms of parts that act on each other, against their samples."""

import pytest

import swipt_phy as sp
from benchmarks.accuracy.real_parts import gaps, scenario_of


@pytest.mark.parametrize("seed", range(3))
def test_the_phases_of_trained_beams_shape_the_tones_intermodulation(seed):
    keys = {
        "base_station.elements": [4, 4],
        "mobile.distances_m": [5] * 4,
        "mobile.circuit_power_dbm": 0,
        "channel.profile": "tgn-d",
        "channel.noise_dbm": -70,
    }
    parts = {"beam": "trained", "pa_backoff_db": 6}
    result = sp.run(scenario_of("multi-uplink-variable", parts, seed, 100, **keys))
    assert result.failures == ()
    assert sum(mobile.active for mobile in result.mobiles) > 2
    assert abs(gaps(result)[1]) < 0.3


@pytest.mark.parametrize(
    ("side", "parts"), [("transmitter", {}), ("receiver", {}), ("both", {}), ("transmitter", {"dac_bits": 6})]
)
def test_removing_a_gross_iq_image_costs_what_is_predicted(side, parts):
    parts = parts | {"receiver": "pilots", "iq_gain_db": 3, "iq_phase_deg": 20, "iq_side": side}
    result = sp.run(scenario_of("single-downlink-variable", parts, **{"rate.fec": "none"}))
    assert abs(gaps(result)[0]) < 0.2
    for stream in result.subchannels:
        assert stream.ideal_snr_db - sum(stream.losses_db.values()) == pytest.approx(
            stream.predicted_snr_db, abs=0.02
        )
