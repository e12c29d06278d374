"""Each effect, measured through `run`, against its closed form."""

import numpy as np
import pytest
from scipy.special import diric, eval_genlaguerre, fresnel, roots_laguerre

from swipt_phy import Allocation
from swipt_phy.base.seeds import Purpose
from swipt_phy.channel import draw_channel, frame_layout
from swipt_phy.channel.beams import steered_beams
from swipt_phy.channel.draws import DOWN, draw_coefficients
from swipt_phy.link.runs import run
from swipt_phy.scenario import PRESETS, load_scenario

TOLERANCE_DB = 0.3
FFT_SIZE, PREFIX, USED, RATE_HZ = 256, 32, 190, 20e6
SPACING_HZ = RATE_HZ / FFT_SIZE
# Equal powers and no fading give a flat spectrum, as the formulas assume. The SNR is about 38 dB.
FLAT = {
    "policy": "equal",
    "channel.fading_variance": 0,
    "mobile.circuit_power_dbm": -20,
    "rate.fec": "none",
    "run.symbols": 600,
}
# Three uplink mobiles in one spot, so that no beam keeps them apart. The SNR is about 40 dB.
CROWDED = {"mobile.distances_m": [100] * 3, "mobile.angles_deg": [0] * 3, "channel.noise_dbm": -62}


def simulate(preset="single-downlink-variable", extra=None, **impairments):
    keys = {f"impairments.{key}": value for key, value in impairments.items()}
    return run(load_scenario(preset, FLAT | (extra or {}) | keys))


def db(ratio):
    return 10 * np.log10(ratio)


def predicted(result):
    return 10 ** (np.array([stream.predicted_snr_db for stream in result.subchannels]) / 10)


def assert_snr(result, *, gain=1.0, interference=0.0, least_loss_db=3.0):
    """Gain and interference are relative to the ideal signal. The effect must dwarf the tolerance."""
    expected_db = db(gain / (1 / predicted(result) + interference))
    measured_db = [stream.measured_snr_db for stream in result.subchannels]
    np.testing.assert_allclose(measured_db, expected_db, atol=TOLERANCE_DB)
    assert np.max(db(predicted(result)) - expected_db) > least_loss_db


def assert_rf_input(result, gain):
    (mobile,) = result.mobiles
    expected_w = gain * mobile.predicted_rf_input_w + mobile.neglected_harvest_w
    assert db(mobile.rf_input_w / expected_w) == pytest.approx(0, abs=0.05)


def data_subcarriers(result):
    return (frame_layout(result.scenario).data_bins + FFT_SIZE // 2) % FFT_SIZE - FFT_SIZE // 2


def leakage(result, landing):
    """Return each stream's (gain, interference) if subcarrier k is seen at `landing(k, stream)` bins."""
    sources = frame_layout(result.scenario).subcarriers
    gains, interferences = [], []
    for stream, bins in enumerate(data_subcarriers(result)):
        offsets = landing(sources, stream).ravel() - bins[:, None]
        powers = diric(2 * np.pi * offsets / FFT_SIZE, FFT_SIZE) ** 2
        gains.append(powers[sources.ravel() == bins[:, None]].mean())
        interferences.append(powers.sum(axis=1).mean() - gains[-1])
    return {"gain": np.array(gains), "interference": np.array(interferences)}


def quantisation_share(bits, headroom_db=12):
    """Δ²/12 on each rail, over the power at the converter."""
    return 10 ** (headroom_db / 10) / (3 * 4**bits)


@pytest.mark.slow
@pytest.mark.parametrize("converter", ["dac", "adc"])
@pytest.mark.parametrize(("bits", "headroom_db"), [(5, 12), (6, 12), (8, 24)])
def test_quantisation_noise(converter, bits, headroom_db):
    result = simulate(**{f"{converter}_bits": bits, f"{converter}_headroom_db": headroom_db})
    assert_snr(result, interference=quantisation_share(bits, headroom_db) * USED / FFT_SIZE)


def test_quantisation_noise_of_an_uplink_mobile():
    result = simulate("single-uplink-variable", {"channel.noise_dbm": -60}, dac_bits=5)
    assert_snr(result, interference=quantisation_share(5) * USED / FFT_SIZE)


def bussgang(result, back_off_db, smoothness):
    """Expand the amplifier in Laguerre polynomials: term n turns a correlation ρ into ρ |ρ|^2n."""
    powers, weights = roots_laguerre(150)
    gains = (1 + (powers / 10 ** (back_off_db / 10)) ** smoothness) ** (-0.5 / smoothness)
    terms = [(weights * powers * gains) @ eval_genlaguerre(n, 1, powers) / np.sqrt(n + 1) for n in range(12)]

    beams, layout, size = steered_beams(result.scenario), frame_layout(result.scenario), 8 * FFT_SIZE
    if result.scenario.users == "single":
        aims, responses = np.ones((2, layout.n_subchannels, 1))
    else:
        aims, responses = beams.weights, beams.steering
    spectra = np.zeros((layout.n_subchannels, size))
    np.put_along_axis(spectra, layout.subcarriers, 1 / layout.subcarriers.size, axis=1)
    lags = np.fft.ifft(spectra, norm="forward")
    correlations = aims.shape[1] * np.einsum("ke,kf,kt->eft", aims, aims.conj(), lags)
    distortions = sum(terms[n] ** 2 * correlations * abs(correlations) ** (2 * n) for n in range(1, 12))
    at_mobiles = np.einsum("ke,kf,eft->kt", responses, responses.conj(), distortions) / aims.shape[1]
    lines = np.take_along_axis(np.fft.fft(at_mobiles, norm="forward").real, data_subcarriers(result), axis=1)
    return {"gain": terms[0] ** 2, "interference": lines.mean(axis=1) * layout.subcarriers.size}


@pytest.mark.parametrize(("back_off_db", "smoothness"), [(3, 2), (6, 2), (3, 5)])
def test_bussgang_distortion(back_off_db, smoothness):
    result = simulate(pa_backoff_db=back_off_db, pa_smoothness=smoothness)
    assert_snr(result, **bussgang(result, back_off_db, smoothness))


@pytest.mark.slow
def test_bussgang_distortion_of_each_element_with_many_beams():
    small = {"base_station.elements": [2, 6], "mobile.distances_m": [5] * 5}
    result = simulate("multi-downlink-variable", small, pa_backoff_db=3)
    assert_snr(result, **bussgang(result, 3, 2))


@pytest.mark.parametrize("side", ["transmitter", "receiver"])
def test_image_rejection(side):
    gain, cosine = 10 ** (1 / 20), np.cos(np.radians(4))
    image = (1 - 2 * gain * cosine + gain**2) / (2 + 2 * gain**2)
    assert_snr(simulate(iq_gain_db=1, iq_phase_deg=4, iq_side=side), gain=1 - image, interference=image)


@pytest.mark.parametrize("cfo_hz", [1500, -8000])
def test_inter_carrier_interference_of_a_carrier_offset(cfo_hz):
    result = simulate(cfo_hz=cfo_hz, receiver="perfect")
    assert_snr(result, **leakage(result, lambda k, _: k + cfo_hz / SPACING_HZ))


def test_inter_carrier_interference_of_a_clock_offset():
    result = simulate(clock_offset_ppm=400, receiver="perfect")
    assert_snr(result, **leakage(result, lambda k, _: k / (1 + 400e-6)))


@pytest.mark.parametrize("linewidth_hz", [100, 1000])
def test_inter_carrier_interference_of_phase_noise(linewidth_hz):
    result = simulate(extra={"run.symbols": 2000}, phase_noise_linewidth_hz=linewidth_hz)
    share = np.pi * linewidth_hz / (3 * SPACING_HZ)
    assert_snr(result, gain=1 - share, interference=share)


def test_uplink_mobiles_with_their_own_carrier_offsets():
    offsets = np.array([0, 6000, -1000]) / SPACING_HZ
    result = simulate("multi-uplink-variable", CROWDED, mobile_cfo_hz=[0, 6000, -1000], receiver="perfect")
    assert_snr(result, **leakage(result, lambda k, _: k + offsets[:, None]))


def test_uplink_delays_within_the_prefix_cost_nothing():
    result = simulate("multi-uplink-variable", CROWDED, mobile_delay_s=[0, 4e-7, -3e-7], receiver="perfect")
    assert_snr(result, least_loss_db=-1)


def test_an_uplink_mobile_late_by_more_than_the_prefix_leaks_into_the_others():
    late = 80
    delays_s = [0, late / RATE_HZ, 0]
    result = simulate("multi-uplink-variable", CROWDED, mobile_delay_s=delays_s, receiver="perfect")
    # Windows start mid-prefix, and so cut another mobile's symbols this far in. Each part leaks alike.
    cut, sources = late - PREFIX // 2, frame_layout(result.scenario).subcarriers
    interference = []
    for bins, others in zip(data_subcarriers(result), ([1], [0, 2], [1]), strict=True):
        angles = np.pi * (sources[others].ravel() - bins[:, None]) / FFT_SIZE
        interference.append(2 * ((np.sin(cut * angles) / np.sin(angles) / FFT_SIZE) ** 2).sum(axis=1).mean())
    assert_snr(result, interference=np.array(interference))


@pytest.mark.parametrize("error_deg", [1.5, 3])
def test_beam_loss_of_a_pointing_error(error_deg):
    result = simulate(pointing_error_deg=error_deg)
    errors_rad = np.radians(error_deg) * result.scenario.seeds.stream(Purpose.POINTING).standard_normal(2)
    gain = np.prod(diric(np.pi * np.sin(errors_rad), 39) ** 2)
    assert_snr(result, gain=gain, least_loss_db=0.6)
    assert_rf_input(result, gain)


def test_a_pointing_error_costs_the_uplink_both_ways():
    result = simulate("single-uplink-variable", {"channel.noise_dbm": -50}, pointing_error_deg=3)
    across_rad, up_rad = np.radians(3) * result.scenario.seeds.stream(Purpose.POINTING).standard_normal(2)
    columns, rows = np.divmod(np.arange(760), 39)
    phases_rad = np.pi * (columns * np.sin(across_rad) * np.cos(up_rad) + rows * np.sin(up_rad))
    gain = abs(np.exp(1j * phases_rad).mean()) ** 2
    assert db(gain) < -1
    assert_rf_input(result, gain)
    assert_snr(result, gain=gain**2, least_loss_db=2)


@pytest.mark.parametrize("distance_m", [6, 12])
def test_beam_loss_of_a_plane_wave_in_the_near_field(distance_m):
    near = {"mobile.distances_m": [distance_m], "mobile.aperture_m2": 1e-3}
    result = simulate(extra=near, beam="plane")
    wavelength_m = result.scenario.channel.wavelength_m
    edge = 39 * wavelength_m / 2 / np.sqrt(2 * wavelength_m * distance_m)
    gain = (np.hypot(*fresnel(edge)) / edge) ** 4
    assert_snr(result, gain=gain, least_loss_db=1)
    assert_rf_input(result, gain)


def test_analogue_combiner_has_the_gain_of_the_strongest_singular_vector():
    result = simulate(extra={"channel.fading_variance": 1.0}, combiner="analogue")
    channels = draw_coefficients(result.scenario, 0, 1)[0, DOWN]
    left, strengths, _ = np.linalg.svd(channels, full_matrices=False)
    ideal = np.sum(abs(channels) ** 2, axis=1)
    assert_snr(result, gain=abs(strengths[0] * left[:, 0]) ** 2 / ideal, least_loss_db=1)
    assert_rf_input(result, strengths[0] ** 2 / ideal.sum())


@pytest.mark.parametrize("cancellation", ["ideal", "estimated"])
def test_leaking_tones_take_the_range_of_the_adc(cancellation):
    quiet = {"channel.noise_dbm": -40}
    leak = {"tone_isolation_db": 25, "tone_cancellation": cancellation}
    result = simulate("single-uplink-variable", quiet, adc_bits=8, **leak)
    stream_w = predicted(result) * 1e-7
    noise_w = quantisation_share(8) * (10 * 10**-2.5 + stream_w.sum()) * (USED / 5) / FFT_SIZE
    assert_snr(result, interference=noise_w / stream_w)


def test_the_leak_carries_the_transmitters_quantisation_noise():
    def snrs_db(**leak):
        result = simulate("single-uplink-variable", dac_bits=6, **leak)
        return np.array([stream.measured_snr_db for stream in result.subchannels])

    clean_db = snrs_db(tone_isolation_db=200, tone_cancellation="estimated")
    leaky_db = snrs_db(tone_isolation_db=25, tone_cancellation="estimated")
    # The noise of a few steady tones lies in spurs, so only its sum over the streams is the textbook's.
    added_w = 1e-6 * np.mean(10 ** ((clean_db - leaky_db) / 10) - 1)
    assert db(added_w / (10 * 10**-2.5 * quantisation_share(6) * 38 / FFT_SIZE)) == pytest.approx(0, abs=1)
    np.testing.assert_allclose(snrs_db(tone_isolation_db=10), clean_db, atol=0.2)


def test_the_leak_carries_the_amplifiers_intermodulation():
    """Tones on sub-channels 1 and 2 put third-order products on 0 and 3, where no tone is cancelled."""
    tones = Allocation(downlink_power_w=[0, 5, 5, 0, 0])

    def snrs_db(cancellation):
        parts = {"pa_backoff_db": 6, "tone_cancellation": cancellation}
        result = run(load_scenario("single-uplink-variable", FLAT | {"impairments": parts}), allocation=tones)
        return np.array([stream.measured_snr_db for stream in result.subchannels])

    envelope = np.sqrt(2) * np.cos(2 * np.pi * np.arange(256) / 256)
    product = np.fft.fft(envelope / (1 + (envelope**2 / 10**0.6) ** 2) ** 0.25, norm="forward")[3]
    loss_db = db(1 + 10 * 1e-4 * abs(product) ** 2 * (38 / 36) / 1e-6)
    assert loss_db > 0.5
    np.testing.assert_allclose(snrs_db("ideal") - snrs_db("estimated"), [loss_db, 0, 0, loss_db, 0], atol=0.1)


@pytest.mark.parametrize("parts", [{}, {"iq_gain_db": 0.1, "iq_side": "receiver"}], ids=str)
def test_ideal_cancellation_removes_all_of_the_leak(parts):
    quiet = {"channel.noise_dbm": -110}
    near, far = (
        simulate("single-uplink-variable", quiet, tone_isolation_db=level, **parts) for level in (0, 200)
    )
    assert near.subchannels == far.subchannels


def test_tones_that_are_not_cancelled_fall_on_their_streams():
    result = simulate("single-uplink-variable", tone_isolation_db=60, tone_cancellation="off")
    layout = frame_layout(result.scenario)
    hits = (data_subcarriers(result) == layout.tone_subcarriers[:, None]).mean(axis=1)
    leak_w = 2 * 1e-6 * hits * layout.subcarriers.shape[1]
    assert_snr(result, interference=leak_w / (predicted(result) * 1e-6))


def echo_gains(result):
    taps = draw_channel(result.scenario).responses.echoes[0]
    delays_s = np.array([0, *result.scenario.impairments.echo_delays_s])
    frequencies_hz = data_subcarriers(result)[..., None] * SPACING_HZ
    return abs(np.exp(-2j * np.pi * frequencies_hz * delays_s) @ taps.gains) ** 2


@pytest.mark.parametrize("preset", ["single-downlink-variable", "single-uplink-variable"])
def test_echoes_within_the_prefix_only_shape_the_gain(preset):
    result = simulate(preset, echo_delays_s=[1e-7, 1.5e-6], echo_gains_db=[-4, -10])
    gain, (mobile,) = echo_gains(result).mean(axis=1), result.mobiles
    if mobile.sent_power_w is not None:
        # The tones fade too, and a mobile sends no more than it harvests.
        gain *= mobile.sent_power_w / sum(stream.uplink_power_w for stream in result.subchannels)
    assert_snr(result, gain=gain, least_loss_db=2)


@pytest.mark.parametrize("preset", ["single-downlink-variable", "single-uplink-variable"])
@pytest.mark.parametrize("clock", [{}, {"mobile_delay_s": [1.3e-8]}])
def test_echoes_keep_their_exact_delays(preset, clock):
    echoes = {"echo_delays_s": [1e-8, 1.26e-7], "echo_gains_db": [-3, -6], "receiver": "perfect"}
    result = simulate(preset, {"waveform.used_subcarriers": 190}, **echoes, **clock)
    gains = echo_gains(result).mean(axis=1)
    measured_db = np.array([stream.measured_snr_db for stream in result.subchannels]) - db(predicted(result))
    assert np.ptp(db(gains)) > 3
    # An uplink mobile's power moves with its harvest, alike on every stream.
    assert np.ptp(measured_db - db(gains)) < TOLERANCE_DB


def test_the_effective_snr_has_the_capacity_of_the_subcarriers():
    result = simulate(echo_delays_s=[1e-6], echo_gains_db=[-1])
    capacities = np.log2(1 + predicted(result)[:, None] * echo_gains(result)).mean(axis=1)
    effective_db = np.array([stream.effective_snr_db for stream in result.subchannels])
    np.testing.assert_allclose(effective_db, db(2**capacities - 1), atol=0.15)
    assert (effective_db < [stream.measured_snr_db - 1.5 for stream in result.subchannels]).all()
    assert result.measured_spectral_efficiency == pytest.approx(capacities.mean(), abs=0.03)


@pytest.mark.parametrize("preset", ["single-downlink-variable", "single-uplink-variable"])
@pytest.mark.parametrize(("used", "prefix"), [(234, 32), (244, 4), (254, 0)])
def test_a_delay_costs_nothing_at_any_occupancy(preset, used, prefix):
    waveform = {"waveform.used_subcarriers": used, "waveform.cyclic_prefix": prefix, "channel.noise_dbm": -70}
    assert_snr(simulate(preset, waveform, mobile_delay_s=[2.5e-8], receiver="perfect"), least_loss_db=-1)


def test_an_echo_past_the_prefix_interferes():
    result = simulate(echo_delays_s=[(PREFIX + 32) / RATE_HZ], echo_gains_db=[-20])
    # For 32 samples the echo of this symbol is missing, and that of the last is there.
    assert_snr(result, gain=echo_gains(result).mean(axis=1), interference=2 * 0.01 / 1.01 * 32 / FFT_SIZE)


@pytest.mark.slow
@pytest.mark.parametrize("preset", ["single-downlink-variable", "multi-downlink-variable"])
@pytest.mark.parametrize("offsets", [{"receiver": "pilots"}, {"cfo_hz": 120e3, "clock_offset_ppm": -20}])
def test_pilots_receiver_removes_offsets_and_comes_close_to_perfect_knowledge(preset, offsets):
    result = simulate(preset, {"channel.noise_dbm": -20}, **offsets)
    assert_snr(result, least_loss_db=-1)


def test_a_radio_brings_its_converters_and_its_crystal():
    parts = {"dac_bits": 8, "adc_bits": 8, "clock_offset_ppm": 20, "cfo_hz": -20 * 1e-6 * 5.8e9}
    assert simulate(radio="hackrf").subchannels == simulate(**parts).subchannels


def test_excess_loss():
    result = simulate(excess_loss_db=4)
    assert_snr(result, gain=10**-0.4)
    assert_rf_input(result, 10**-0.4)


@pytest.mark.slow
@pytest.mark.parametrize("preset", PRESETS)
def test_neutral_values_give_exactly_the_ideal_result(preset):
    neutral = {
        "excess_loss_db": 0,
        "pa_smoothness": 7,
        "dac_headroom_db": 3,
        "adc_headroom_db": 3,
        "phase_noise_linewidth_hz": 0,
        "iq_gain_db": 0,
        "iq_phase_deg": 0,
        "iq_side": "both",
        "cfo_hz": 0,
        "clock_offset_ppm": 0,
        "mobile_cfo_hz": [0],
        "mobile_delay_s": [0],
        "combiner": "ideal",
        "beam": "spherical",
        "pointing_error_deg": 0,
        "receiver": "perfect",
        "tone_cancellation": "ideal",
        "echo_delays_s": [],
        "echo_gains_db": [],
    }
    short = {"run.symbols": 100}
    keys = {f"impairments.{key}": value for key, value in neutral.items()}
    lossless = {"rectenna.model": "linear", "rectenna.efficiency": 1}
    ideal = run(load_scenario(preset, short)).to_dict()
    for overrides in (keys | {"rectenna.aware": True}, lossless):
        result = run(load_scenario(preset, short | overrides)).to_dict()
        of_keys = {"scenario": None, "warnings": None}  # idle keys are warned of
        assert result | of_keys == ideal | of_keys


@pytest.mark.slow
def test_a_neighbours_sidelobe_does_not_pass_for_the_receivers_image():
    """The transmitter's image of a mirror that only another mobile gets stays, as the plan says."""
    parts = {"aware": True, "receiver": "pilots", "iq_gain_db": 0.3}
    keys = {"channel.noise_dbm": -45, "mobile.circuit_power_dbm": -10, "run.symbols": 200}
    assert run(load_scenario("multi-downlink-variable", keys | {"impairments": parts})).failures == ()
