import numpy as np
import pytest
from scipy.special import erfc

from benchmarks.accuracy.resampling import stretch
from swipt_phy.dsp.noise import NoiseSource
from swipt_phy.rf import frontend


def gaussian(n, seed=0):
    return (np.random.default_rng(seed).normal(size=(n, 2)) @ [1, 1j] / np.sqrt(2)).astype(np.complex64)


def power(samples):
    return np.mean(np.abs(samples) ** 2, dtype=np.float64)


def db(ratio):
    return 10 * np.log10(ratio)


@pytest.mark.parametrize("smoothness", [0.5, 1, 2, 3.3, 100])
@pytest.mark.parametrize("saturation_w", [1e-9, 4.0])
def test_compress_equals_the_rapp_formula(smoothness, saturation_w):
    samples = (gaussian(4000) * np.geomspace(1e-8, 1e4, 4000) * saturation_w**0.5).astype(np.complex64)
    drive = np.abs(samples.astype(complex)) ** 2 / saturation_w
    expected = samples * np.exp(-np.logaddexp(0, smoothness * np.log(drive)) / (2 * smoothness))
    np.testing.assert_allclose(
        frontend.rapp_amplifier(samples, saturation_w, smoothness), expected, rtol=3e-6
    )


@pytest.mark.parametrize("strongest", [5e3, 1e7, 1e12])
def test_the_usual_smoothness_holds_at_drives_whose_square_overflows(strongest):
    samples = np.geomspace(1e-3, strongest, 3000).astype(np.complex64)
    expected = samples / (1 + np.abs(samples.astype(complex)) ** 4) ** 0.25
    np.testing.assert_allclose(frontend.rapp_amplifier(samples, 1.0, 2), expected, rtol=3e-6)


@pytest.mark.parametrize("back_off_db", [0, 3, 6])
def test_a_hard_limiter_has_the_bussgang_gain_and_distortion(back_off_db):
    samples = gaussian(400_000)
    ratio = 10 ** (back_off_db / 10)
    output = frontend.rapp_amplifier(samples, ratio, 1000)
    gain = np.mean(output * samples.conj(), dtype=complex).real / power(samples)
    expected_gain = 1 - np.exp(-ratio) + np.sqrt(np.pi * ratio) / 2 * erfc(np.sqrt(ratio))
    assert gain == pytest.approx(expected_gain, rel=2e-3)
    distortion = 1 - np.exp(-ratio) - expected_gain**2
    assert db(power(output - gain * samples)) == pytest.approx(db(distortion), abs=0.3)


@pytest.mark.parametrize("bits", [4, 8, 16])
def test_quantisation_noise_is_a_twelfth_of_the_squared_step_on_each_rail(bits):
    samples = gaussian(100_000)
    step = 2 * 4.0 / 2**bits
    error = frontend.quantise(samples, bits, 4.0) - samples
    assert db(power(error)) == pytest.approx(db(step**2 / 6), abs=0.05)


def test_quantise_clips_and_has_as_many_levels_as_its_bits_allow():
    output = frontend.quantise(5 * gaussian(10_000), 2, 1.0)
    assert set(output.real) == set(output.imag) == {-0.75, -0.25, 0.25, 0.75}


@pytest.mark.parametrize(("gain_db", "phase_deg"), [(1, 0), (0, 5), (-0.5, 3)])
def test_imbalance_has_the_textbook_image_rejection_and_keeps_power(gain_db, phase_deg):
    tone = np.exp(2j * np.pi * 5 * np.arange(64) / 64).astype(np.complex64)
    lines = np.abs(np.fft.fft(frontend.iq_imbalance(tone, gain_db, phase_deg), norm="forward")) ** 2
    gain, cosine = 10 ** (gain_db / 20), np.cos(np.radians(phase_deg))
    rejection = (1 + 2 * gain * cosine + gain**2) / (1 - 2 * gain * cosine + gain**2)
    assert lines[5] / lines[-5] == pytest.approx(rejection, rel=1e-4)
    assert lines.sum() == pytest.approx(1, rel=1e-5)


def test_phase_noise_decorrelates_as_a_lorentzian_line():
    phase_rad = frontend.phase_noise_rad(NoiseSource(np.random.default_rng(0)).gaussians(999_999), 1e4, 1e6)
    correlation = np.mean(np.exp(1j * (phase_rad[20:] - phase_rad[:-20])))
    assert abs(correlation) == pytest.approx(np.exp(-np.pi * 1e4 * 20 / 1e6), rel=0.02)


def test_phase_noise_is_the_running_sum_of_the_gaussians_about_the_carriers_phase():
    steps = np.random.default_rng(3).standard_normal(1000)
    phase_rad = frontend.phase_noise_rad(steps, 1e4, 1e6, 2.0, 0.1)
    expected = np.cumsum(steps) * np.sqrt(2 * np.pi * 1e-2) + 2 + 0.1 * np.arange(1000)
    np.testing.assert_allclose(phase_rad, expected, atol=1e-9)


def test_mean_power_keeps_its_digits_over_many_faint_samples():
    samples = gaussian(100_001) * np.float32(1e-25)
    assert frontend.mean_power_w(samples) / power(samples.astype(complex)) == pytest.approx(1, rel=1e-10)


def test_a_phase_of_another_length_is_refused():
    with pytest.raises(ValueError, match="does not fit"):
        frontend.rotate(gaussian(10), np.zeros(11))


def test_rotate_stays_exact_after_many_turns():
    samples, phase_rad = gaussian(2000).reshape(2, 1000), np.linspace(0, 1e7, 1000)
    expected = samples * np.exp(1j * phase_rad)
    np.testing.assert_allclose(frontend.rotate(samples, phase_rad), expected, rtol=1e-6)


@pytest.mark.parametrize(("ppm", "delay"), [(50, 0), (-300, 0), (0, 0.5), (20, 7.3), (0, -3.25)])
@pytest.mark.parametrize("cycles_per_sample", [0.01, 0.2, -0.375])
def test_stretch_equals_the_tone_sampled_at_the_other_clock(ppm, delay, cycles_per_sample):
    time = np.arange(20_000)
    tone = np.exp(2j * np.pi * cycles_per_sample * time).astype(np.complex64)
    expected = np.exp(2j * np.pi * cycles_per_sample * (time - delay) / (1 + ppm * 1e-6))
    assert db(power((stretch(tone, ppm, delay) - expected)[30:-30])) < -70


def test_stretch_is_silent_outside_the_input():
    assert not stretch(gaussian(500), 0, 200.5)[:180].any()
    assert not stretch(gaussian(500), 0, -200.5)[320:].any()


def test_neutral_values_change_nothing():
    samples = gaussian(100)
    rng = np.random.default_rng(0)
    for output in (
        frontend.iq_imbalance(samples, 0, 0),
        frontend.rotate(samples, frontend.phase_noise_rad(rng.standard_normal(100), 0, 1e6)),
        stretch(samples, 0),
    ):
        np.testing.assert_array_equal(output, samples)


@pytest.mark.parametrize(
    "effect",
    [
        lambda samples: frontend.rapp_amplifier(samples, 1.0, 2.0),
        lambda samples: frontend.quantise(samples, 6, 3.0),
        lambda samples: frontend.iq_imbalance(samples, 1.0, 2.0),
        lambda samples: stretch(samples, 100.0, 1.5),
    ],
)
def test_leading_axes_are_independent_and_the_input_is_kept(effect):
    samples = gaussian(600).reshape(100, 3, 2).T
    before = samples.copy()
    output = effect(samples)
    assert (output.dtype, output.shape) == (np.complex64, samples.shape)
    np.testing.assert_allclose(output[1, 2], effect(samples[1, 2]), atol=1e-6)
    np.testing.assert_array_equal(samples, before)


def test_silence_passes_the_amplifier():
    assert not frontend.rapp_amplifier(np.zeros(50, np.complex64), 1.0, 2.0).any()


@pytest.mark.parametrize("n_samples", [0, 1, 127, 128, 5000])
def test_clipped_samples_are_those_with_a_rail_beyond_full_scale(n_samples):
    samples = gaussian(n_samples).astype(np.complex64)
    for full_scale in (0.1, 2.2, 9):
        expected = np.flatnonzero(abs(samples.view(np.float32)) > full_scale) // 2
        np.testing.assert_array_equal(frontend.clipped_samples(samples, full_scale), expected)
