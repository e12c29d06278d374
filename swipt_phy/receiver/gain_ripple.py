"""Periodic gain ripple, as from a supply or a hunting AGC, which would pass for noise.

A gain of 1 + g(t) leaves the error g(t) s(t), so Re(error × s*) holds a line at the ripple's frequency.
Distortion and phase noise spread over all frequencies there. Slow ripple shows on the pilots, from one
symbol to the next; fast ripple shows within the lead's symbols.

A resampler whose passband is narrower than the signal makes real ripple: with a clock offset, the gain of
the outer subcarriers follows the fraction of a sample by which it interpolates.
"""

import math

import numpy as np
import scipy

from swipt_phy.base.arrays import Complexes, Floats, Ints, Samples, abs_squared
from swipt_phy.dsp.frame import FrameLayout
from swipt_phy.receiver.floors import POWER_FLOOR
from swipt_phy.receiver.outliers import EXPONENTIAL_MEDIAN

_EVIDENCE_NATS = 22.0  # the log-likelihood by which a line must rule out noise
_MIN_NOISE_SHARE = 0.1  # of the best sub-channel's noise, which the ripple must add: 0.5 dB of its SNR
_MIN_DEPTH = 1e-3  # of the amplitude; this leaves an SNR of 63 dB
_ZERO_PADDING = 4  # an FFT is this many times as long as its input
_UNEVEN_FLOOR = 1.5  # raises the threshold within symbols, where the noise is only nearly white


def depth(
    layout: FrameLayout,
    subcarriers: Ints,
    known: tuple[Samples, Samples],
    channel: Samples,
    noise: Floats,
    frame_number: int,
) -> float:
    """Return the peak of g, or 0 if there is no ripple that matters.

    `known` are lead and pilots over what was sent, each (n_subchannels, n_rows, n). `subcarriers` and
    `channel` are (n_subchannels, width), and `noise` is (n_subchannels,).
    """
    whitening = 1 / np.sqrt(noise[:, None, None] + POWER_FLOOR)
    lead = np.asarray(known[0] * whitening, np.complex128)
    pilots = np.asarray(known[1] * whitening, np.complex128)
    expected = np.asarray(channel[:, None] * whitening, np.complex128)
    columns = layout.pilot_columns
    known_cells = layout.known_cells(frame_number, np.ones(layout.n_subchannels))
    sent = known_cells[: layout.lead_symbols, subcarriers].swapaxes(0, 1)
    peak = max(
        _between_symbols(np.concatenate([lead[..., columns], pilots], axis=1), expected[..., columns]),
        _within_symbols(layout, subcarriers, (lead - expected) * sent, expected * sent),
    )
    snr = float(np.mean(np.abs(expected) ** 2, axis=(1, 2)).max())
    error_over_noise = peak**2 / 2 * snr
    return peak if peak > _MIN_DEPTH and error_over_noise > _MIN_NOISE_SHARE else 0.0


def _between_symbols(pilots: Complexes, expected: Complexes) -> float:
    """Return the amplitude of a sinusoid in the symbols' least-squares gains, or 0 if none is significant.

    For M symbols and noise of unknown variance, the log-likelihood ratio is (M − 4) / 2 × ln(1 + the
    sinusoid's energy / the residual's). Mean, frequency, amplitude and phase are the four unknowns.
    """
    gains = (pilots * expected.conj()).real.sum(axis=(0, 2)) / (np.sum(np.abs(expected) ** 2) + POWER_FLOOR)
    gains -= gains.mean()
    spectrum = np.abs(scipy.fft.rfft(gains, _ZERO_PADDING * gains.size))
    # Fit the strongest line, which near 0 and half the symbol rate is not simply the peak's height.
    phases = 2 * np.pi * spectrum.argmax() / (_ZERO_PADDING * gains.size) * np.arange(gains.size)
    basis = np.stack([np.cos(phases), np.sin(phases)], axis=1)
    sinusoid = basis @ np.linalg.lstsq(basis, gains, rcond=1e-6)[0]
    residual_energy = np.sum((gains - sinusoid) ** 2) + POWER_FLOOR
    evidence_nats = (gains.size - 4) / 2 * math.log1p(sinusoid @ sinusoid / residual_energy)
    return math.sqrt(2 * np.mean(sinusoid**2)) if evidence_nats > _EVIDENCE_NATS else 0.0


def _within_symbols(layout: FrameLayout, subcarriers: Ints, errors: Complexes, signals: Complexes) -> float:
    """Return the amplitude of a sinusoid in g(t) during the lead, or 0 if none is significant.

    With the error e(t) = g(t) s(t), a ripple of amplitude A gives Re(e s*) a spectral line of height
    A Σ |s|² / 2. `errors` and `signals` are the cells of e and s, (n_subchannels, n_lead, width).
    """
    numerology = layout.numerology
    grids = np.zeros((2, layout.lead_symbols, numerology.fft_size), np.complex128)
    grids[:, :, subcarriers] = np.stack([errors, signals]).swapaxes(1, 2)
    # The FFT window starts in the middle of the prefix.
    error, signal = np.roll(scipy.fft.ifft(grids), numerology.cyclic_prefix // 2, axis=-1)
    # Zeros stand for the prefixes, so that the windows keep their spacing in time.
    products = np.pad((error * signal.conj()).real, ((0, 0), (0, numerology.cyclic_prefix))).ravel()
    size = scipy.fft.next_fast_len(_ZERO_PADDING * products.size, real=True)
    # Up to half a sub-channel's width, noise gives a nearly white spectrum.
    n_white_bins = size * subcarriers.shape[1] // (2 * numerology.fft_size)
    powers = abs_squared(scipy.fft.rfft(products, size)[:n_white_bins])
    if powers.max() <= _UNEVEN_FLOOR * _EVIDENCE_NATS * np.median(powers) / EXPONENTIAL_MEDIAN:
        return 0.0
    return 2 * math.sqrt(powers.max()) / float(np.sum(np.abs(signal) ** 2))
