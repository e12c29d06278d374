from types import SimpleNamespace

import numpy as np
import pytest
from scipy.optimize import minimize

from benchmarks.accuracy.diode_ngspice import diode_with
from benchmarks.accuracy.tone_designs import rayleigh, z_dc_a
from swipt_phy.rf import frontend
from swipt_phy.rf.multisine import TonePath
from swipt_phy.rf.rectenna import Curve, Ideal

CHANNEL = np.array([0.9, 1.1j, -1, 0.8 + 0.5j])
AMPLIFIER = SimpleNamespace(backoff_db=3.0, smoothness=2.0)


def path(rectenna, amplifier=None, channel=CHANNEL, out_of_band_channel=None):
    return TonePath(
        channel=channel,
        spacing_hz=1e6,
        rectenna=rectenna,
        amplifier=amplifier,
        out_of_band_channel=out_of_band_channel,
    )


def delayed(indices):
    return np.exp(-0.7j * indices)


@pytest.mark.slow
def test_the_amplifier_acts_ahead_of_the_channel_as_the_front_ends_does():
    amplitudes = 0.01 * np.array([1, 2, 1j, 0.5])
    sent = np.fft.ifft(amplitudes, 1024, norm="forward").astype(np.complex64)
    amplified = frontend.rapp_amplifier(sent, np.mean(abs(sent) ** 2) * 10**0.3, 2.0)
    arrived = CHANNEL * np.fft.fft(amplified, norm="forward")[:4]
    assert path(Ideal(), AMPLIFIER).output(amplitudes) == pytest.approx(np.sum(abs(arrived) ** 2), rel=1e-4)
    assert path(None, AMPLIFIER).output(amplitudes) == pytest.approx(z_dc_a(arrived), rel=1e-4)
    # A mere delay keeps the amplifier's envelope.
    whole = path(None, AMPLIFIER, delayed(np.arange(4)), delayed)
    powers_w = abs(amplified) ** 2
    assert whole.output(amplitudes) == pytest.approx(
        np.mean(0.17 * powers_w + 1435.875 * powers_w**2), rel=1e-4
    )


@pytest.mark.parametrize("amplifier", [None, AMPLIFIER])
@pytest.mark.parametrize("capacitance_f", [None, 1e-10, 1e-8, 1e-3])
def test_gradient_equals_finite_differences(capacitance_f, amplifier):
    tones = path(
        capacitance_f and diode_with(capacitance_f=capacitance_f), amplifier, out_of_band_channel=delayed
    )
    amplitudes = 0.01 * np.array([1, 2, 1j, 0.5])
    output, gradient = tones._output_and_gradient(amplitudes)
    assert output == pytest.approx(tones.output(amplitudes), rel=1e-5)
    for move in 5e-5 * np.random.default_rng(0).normal(size=(4, 4, 2)) @ [1, 1j]:
        move -= amplitudes * np.vdot(amplitudes, move).real / np.vdot(amplitudes, amplitudes).real
        rise = (tones.output(amplitudes + move) - tones.output(amplitudes - move)) / 2
        error = rise - np.vdot(gradient, move).real
        assert abs(error) < 0.01 * np.linalg.norm(gradient) * np.linalg.norm(move)


@pytest.mark.parametrize("amplifier", [None, AMPLIFIER])
@pytest.mark.parametrize("power_w", [1e-5, 3e-4])
def test_optimal_for_a_diode_equals_a_search_without_gradients(power_w, amplifier):
    tones = path(diode_with(), amplifier)
    full = np.sqrt(power_w) * np.exp(-1j * np.angle(CHANNEL))

    def loss(weights):
        return -np.log(tones.output(full * abs(weights) / np.linalg.norm(weights)))

    starts = np.random.default_rng(0).random((3, 4))
    best_w = max(np.exp(-minimize(loss, start, method="Nelder-Mead", tol=1e-3).fun) for start in starts)
    assert tones.output(tones.design("optimal", power_w)) == pytest.approx(best_w, rel=0.005, abs=0)


def test_an_amplifier_that_cuts_the_peaks_leaves_one_tone_best():
    channel = delayed(np.arange(4))
    clipping = path(diode_with(), SimpleNamespace(backoff_db=-1.0, smoothness=100.0), channel, delayed)
    assert np.count_nonzero(path(diode_with(), channel=channel).design("optimal", 1e-4)) == 4
    assert np.count_nonzero(clipping.design("optimal", 1e-4)) == 1


@pytest.mark.slow
def test_both_searches_for_z_dc_agree():
    channel = rayleigh(np.random.default_rng(0), 16)
    straight = path(None, SimpleNamespace(backoff_db=100.0, smoothness=2.0), channel)
    expected = path(None, channel=channel).design("optimal", 1e-4)
    np.testing.assert_allclose(straight.design("optimal", 1e-4), expected, atol=3e-5)


@pytest.mark.parametrize("amplifier", [None, AMPLIFIER])
@pytest.mark.parametrize("power_w", [5e-4, 2e-3, 8e-3, 1.0])
def test_optimal_backs_off_where_more_input_gives_less(power_w, amplifier):
    tones = path(Curve(input_w=[1e-4, 1e-3, 1e-2], efficiency=[0.2, 0.6, 0.01]), amplifier)
    single = tones.design("paper", power_w)
    best_w = max(tones.output(single * np.sqrt(share)) for share in np.geomspace(1e-3, 1, 300))
    amplitudes = tones.design("optimal", power_w)
    assert tones.output(amplitudes) == pytest.approx(best_w, rel=1e-3)
    assert np.sum(abs(amplitudes) ** 2) <= power_w * (1 + 1e-12)
