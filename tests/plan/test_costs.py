"""Closed forms of parts that act on each other, against their samples."""

import numpy as np
import pytest

import swipt_phy as sp
from benchmarks.accuracy.real_parts import gaps, scenario_of
from tests.coded import codes
from tests.link.test_own_beams import random_design
from tests.link.test_own_beams import scenario_of as small_array


@pytest.mark.slow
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


@pytest.mark.slow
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


AWARE = {"impairments.aware": True, "run.symbols": 1500}
PARTS = {
    "converters": {"dac_bits": 5, "adc_bits": 6},
    "clipping": {"dac_bits": 10, "dac_headroom_db": 6},
    "mixers": {"iq_gain_db": 1, "iq_phase_deg": 5, "iq_side": "both"},
    "phase noise": {"phase_noise_linewidth_hz": 100},
    "pilots": {"cfo_hz": 2e4, "iq_gain_db": 0.3, "echo_delays_s": [2e-7], "echo_gains_db": [-8]},
}


def with_parts(parts):
    return AWARE | {f"impairments.{key}": value for key, value in parts.items()}


def assert_predicted(result, most_db):
    """Samples agree with the prediction, and the losses lead to it from what ideal parts give."""
    ideal = sp.load_scenario(result.scenario.model_dump(exclude_unset=True, exclude={"impairments"}))
    ideal = sp.allocate(ideal, allocation=result.allocation)
    assert result.failures == ()
    assert abs(gaps(result)[0]) < most_db
    assert abs(gaps(result)[1]) < 1
    for stream, best in zip(result.subchannels, ideal.subchannels, strict=True):
        if stream.losses_db:
            assert "other streams" not in stream.losses_db
            assert stream.ideal_snr_db == pytest.approx(best.predicted_snr_db, abs=1e-6)
            left_db = stream.ideal_snr_db - sum(stream.losses_db.values())
            assert left_db == pytest.approx(stream.predicted_snr_db, abs=0.01)


def zero_forced(parts, **keys):
    """Three mobiles share the last of three sub-channels, one also has the first, and the middle is empty."""
    scenario = small_array(0, 3, 3, 6, **with_parts(parts) | keys)
    paths, subchannels, owners = sp.draw_channel(scenario).downlink[:, 0], [2, 0, 2, 2], [1, 1, 0, 2]
    beams = np.array([np.linalg.pinv(paths[..., k])[:, m] for k, m in zip(subchannels, owners, strict=True)])
    beams /= np.linalg.norm(beams, axis=1, keepdims=True)
    own = sp.Allocation(
        downlink_power_w=[0.3, 0.1, 0.2, 0.4],
        split_ratio=0.5,
        owners=owners,
        subchannels=subchannels,
        beams=beams,
    )
    return sp.run(scenario, allocation=own)


@pytest.mark.slow
@pytest.mark.parametrize("parts", PARTS)
def test_any_streams_are_predicted_with_real_parts(parts):
    assert_predicted(zero_forced(PARTS[parts], **{"channel.scatterers": "array"}), 0.4)
    for seed in range(6):
        scenario, own = random_design(seed, **with_parts(PARTS[parts]))
        assert_predicted(sp.run(scenario, allocation=own), 0.4)


@pytest.mark.slow
@pytest.mark.parametrize("parts", [{"pointing_error_deg": 3}, {"beam": "trained", "training_power_w": 1e-4}])
def test_steered_beams_that_share_a_subchannel_disturb_each_other_as_predicted(parts):
    own = sp.Allocation(downlink_power_w=[0.3] * 3, split_ratio=0.5, owners=[2, 0, 1], subchannels=[1] * 3)
    result = sp.run(small_array(n_elements=8, **with_parts(parts)), allocation=own)
    assert min(stream.interference_w for stream in result.subchannels) > 1e-7
    assert_predicted(result, 0.3 if "pointing_error_deg" in parts else 2)


@pytest.mark.slow
def test_an_uplink_may_leave_subchannels_empty():
    keys = with_parts({"dac_bits": 6, "cfo_hz": 2e4})
    scenario = small_array(0, 3, 4, 8, link="uplink", **keys | {"channel.noise_w": 1e-13})
    own = sp.Allocation(downlink_power_w=[0.3, 0.6], owners=[0, 1], subchannels=[3, 1])
    result = sp.run(scenario, allocation=own)
    assert min(stream.predicted_snr_db for stream in result.subchannels) > 3
    assert_predicted(result, 0.3)


SCATTERED = {"channel.scatterers": "array"}


@pytest.mark.slow
@pytest.mark.parametrize("keys", [{}, SCATTERED, SCATTERED | {"channel.profile": "tgn-b"}])
def test_amplifiers_fill_the_nulls_of_zero_forcing_as_predicted(keys):
    result = zero_forced({"pa_backoff_db": 5}, **keys)
    assert max(stream.losses_db["amplifier"] for stream in result.subchannels) > 3
    assert_predicted(result, 0.2)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_each_amplifier_has_its_own_drive(seed):
    scenario, own = random_design(seed, **with_parts({"pa_backoff_db": 2, "dac_bits": 7}))
    assert_predicted(sp.run(scenario, allocation=own), 0.2)


@pytest.mark.slow
@pytest.mark.parametrize("n_elements", [8, 40])
def test_amplifiers_under_layers_of_steered_beams(n_elements):
    own = sp.Allocation(downlink_power_w=[0.3] * 3, split_ratio=0.5, owners=[2, 0, 1], subchannels=[2, 0, 2])
    scenario = small_array(0, 3, 3, n_elements, **with_parts({"pa_backoff_db": 5}))
    assert_predicted(sp.run(scenario, allocation=own), 0.2)


@pytest.mark.parametrize("keys", [{}, SCATTERED])
@pytest.mark.parametrize("n_subchannels", [1, 4])
def test_tones_on_uneven_beams_pass_the_amplifiers_as_predicted(keys, n_subchannels):
    keys = keys | with_parts({"pa_backoff_db": 2}) | {"channel.noise_w": 1e-14, "run.symbols": 100}
    beams = np.random.default_rng(0).standard_normal((n_subchannels, 4, 2)).view(complex)[..., 0]
    beams /= np.linalg.norm(beams, axis=1, keepdims=True)
    own = sp.Allocation(downlink_power_w=[0.2] * n_subchannels, beams=beams)
    result = sp.run(small_array(0, 3, n_subchannels, 8, link="uplink", **keys), allocation=own)
    assert result.failures == ()
    for mobile in result.mobiles:
        assert mobile.rf_input_w == pytest.approx(mobile.predicted_rf_input_w, rel=3e-3)


@pytest.mark.slow
def test_many_subchannels_on_a_small_array_are_planned_for_amplifiers():
    result = sp.run(small_array(0, 3, 64, 4, policy="optimal", **with_parts({"pa_backoff_db": 6})))
    assert sum(stream.measured_snr_db is not None for stream in result.subchannels) > 32
    assert_predicted(result, 0.5)


def test_amplifiers_under_own_beams_on_a_huge_array_are_refused():
    scenario = sp.load_scenario("multi-downlink-variable", with_parts({"pa_backoff_db": 8}))
    with pytest.raises(sp.InputError, match="too many elements"):
        sp.allocate(scenario, allocation=sp.Allocation(downlink_power_w=[1] * 5, beams=np.eye(5, 1521)))


@pytest.mark.slow
def test_the_pilot_receiver_cannot_remove_the_image_of_a_stream_that_carries_only_energy():
    scenario = small_array(0, 1, 3, 1, **with_parts({"cfo_hz": 2e4, "iq_phase_deg": 2}))
    own = sp.Allocation(downlink_power_w=[0.1, 0.4, 0.5], split_ratio=0.5, owners=[0, 0, -1])
    result = sp.run(scenario, allocation=own)
    assert result.subchannels[0].losses_db["IQ imbalance"] > 3
    assert_predicted(result, 0.2)


@pytest.mark.slow
def test_an_adc_misreads_a_lone_tone_while_nothing_dithers_it():
    measured, predicted = [], []
    for seed in range(100):  # each error is one real Gaussian, so it takes many to find their mean
        parts = {"adc_bits": 10, "adc_headroom_db": 9 + seed / 25, "tone_cancellation": "estimated"}
        keys = with_parts(parts) | {"channel.noise_w": 1e-14, "run.symbols": 100}
        own = sp.Allocation(downlink_power_w=np.eye(9)[4])
        result = sp.run(small_array(seed, 1, 9, 2, link="uplink", **keys), allocation=own)
        stream, beside = result.subchannels[4:6]
        assert stream.losses_db["leak estimate"] > 1
        assert abs(beside.measured_snr_db - beside.predicted_snr_db) < 0.5
        measured.append(10 ** (-stream.measured_snr_db / 10))
        predicted.append(10 ** (-stream.predicted_snr_db / 10))
    assert np.mean(np.divide(measured, predicted)) == pytest.approx(1, abs=0.15)


@pytest.mark.slow
def test_a_plan_warns_that_the_pilot_receiver_may_remove_the_images_of_other_layers():
    scenario = small_array(0, 1, 2, 1, **with_parts({"cfo_hz": 5e4, "iq_phase_deg": 2}))
    own = sp.Allocation(downlink_power_w=[0.1, 0.5, 0.4], owners=[0, 0, -1], subchannels=[1, 0, 0])
    result = sp.run(scenario, allocation=own)
    assert result.failures == ()
    assert gaps(result)[0] > 1
    assert "iq-images-removed" in codes(result)
