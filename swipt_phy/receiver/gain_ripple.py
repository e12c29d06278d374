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

from swipt_phy.base.arrays import Complexes, Floats, Ints, Samples, squared
from swipt_phy.dsp.frame import FrameLayout

_EVIDENCE = 22.0  # nats by which a line must rule out noise
_LEAST_SHARE = 0.1  # of the best sub-channel's noise: 0.5 dB of its SNR
_LEAST_DEPTH = 1e-3  # of the amplitude; this leaves an SNR of 63 dB
_PADDING = 4


def depth(
    layout: FrameLayout,
    subcarriers: Ints,
    known: tuple[Samples, Samples],
    channel: Samples,
    noise: Floats,
    number: int,
) -> float:
    """Return the peak of g, or 0 if there is no ripple that matters.

    `known` are lead and pilots over what was sent, (n_subchannels, n_rows, n).
    """
    scale = 1 / np.sqrt(noise[:, None, None] + 1e-70)
    lead, pilots, expected = (
        np.asarray(cells * scale, np.complex128) for cells in (*known, channel[:, None])
    )
    columns = layout.pilot_columns
    skeleton = layout.skeleton(number, np.ones(layout.n_subchannels))
    sent = skeleton[: layout.lead_symbols, subcarriers].swapaxes(0, 1)
    found = max(
        _between_symbols(np.concatenate([lead[..., columns], pilots], axis=1), expected[..., columns]),
        _within_symbols(layout, subcarriers, (lead - expected) * sent, expected * sent),
    )
    snr = float(np.mean(np.abs(expected) ** 2, axis=(1, 2)).max())
    return found if found > _LEAST_DEPTH and found**2 / 2 * snr > _LEAST_SHARE else 0.0


def _between_symbols(pilots: Complexes, expected: Complexes) -> float:
    gains = (pilots * expected.conj()).real.sum(axis=(0, 2)) / (np.sum(np.abs(expected) ** 2) + 1e-70)
    gains -= gains.mean()
    spectrum = np.abs(scipy.fft.rfft(gains, _PADDING * gains.size))
    # Fit the strongest line, which near 0 and half the symbol rate is not simply the peak's height.
    turns = 2 * np.pi * spectrum.argmax() / (_PADDING * gains.size) * np.arange(gains.size)
    waves = np.stack([np.cos(turns), np.sin(turns)], axis=1)
    line = waves @ np.linalg.lstsq(waves, gains, rcond=1e-6)[0]
    evidence = (gains.size - 4) / 2 * math.log1p(line @ line / (np.sum((gains - line) ** 2) + 1e-70))
    return math.sqrt(2 * np.mean(line**2)) if evidence > _EVIDENCE else 0.0


def _within_symbols(layout: FrameLayout, subcarriers: Ints, errors: Complexes, signals: Complexes) -> float:
    numerology = layout.numerology
    grids = np.zeros((2, layout.lead_symbols, numerology.fft_size), np.complex128)
    grids[:, :, subcarriers] = np.stack([errors, signals]).swapaxes(1, 2)
    # The FFT window starts in the middle of the prefix.
    error, signal = np.roll(scipy.fft.ifft(grids), numerology.cyclic_prefix // 2, axis=-1)
    products = np.pad((error * signal.conj()).real, ((0, 0), (0, numerology.cyclic_prefix))).ravel()
    size = scipy.fft.next_fast_len(_PADDING * products.size, real=True)
    # Up to half a sub-channel's width, noise gives a nearly even spectrum.
    n_even = size * subcarriers.shape[1] // (2 * numerology.fft_size)
    powers = squared(scipy.fft.rfft(products, size)[:n_even])
    if powers.max() <= 1.5 * _EVIDENCE * np.median(powers) / math.log(2):
        return 0.0
    return 2 * math.sqrt(powers.max()) / float(np.sum(np.abs(signal) ** 2))
