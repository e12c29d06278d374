"""The ISI that a channel's steps between sub-channels cause, in a signal whose symbols are unknown."""

import numpy as np
import scipy

from swipt_phy.base.arrays import Complexes, Floats, Samples, abs_squared
from swipt_phy.dsp.frame import FrameLayout

# A step Δ rings as Δ / (2π τ) at a lag τ. An OFDM symbol of N samples loses 2 τ / N of what lies beyond its
# prefix, which sums to about this many subcarriers' power, times |Δ|².
_RINGING_SUBCARRIERS = 0.15
_NEAR_SUBCARRIERS = 2  # to either side of a step
_SKIRT = 0.01  # of the density at which the power lies on average; below it, the step is outside the signal
_SEGMENT_PERIODS = 8  # of the spectrum, in which a tone is then a subcarrier wide
_KAISER_BETA = 12
_TINY = 1e-300  # keeps silence from dividing by zero


def ringing_gain(layout: FrameLayout, gains: Complexes, samples: Samples, oversampling: float) -> float:
    """Return the power of the ISI at the worst step, over the power sent.

    `gains` are the channel's on the waveform's bins, and `oversampling` is the samples' rate over the
    waveform's. The median of their spectrum near a step counts, so steady tones give 0.
    """
    fft_size = layout.numerology.fft_size
    slopes = np.diff(np.fft.fftshift(gains), prepend=np.nan, append=np.nan)
    # Echoes change the gain from bin to bin too, but alike on both sides of an edge.
    steps = slopes[1:-1] - np.nanmean([slopes[:-2], slopes[2:]], axis=0)
    shares = _spectrum(samples, max(round(_SEGMENT_PERIODS * fft_size * oversampling), 1))
    subcarriers = np.fft.fftfreq(shares.size) * fft_size * oversampling
    worst = 0.0
    for edge in np.flatnonzero(np.diff(np.fft.fftshift(layout.subchannel_of_bins))):
        is_near = abs(subcarriers - (edge + 0.5 - fft_size // 2)) < _NEAR_SUBCARRIERS
        if not is_near.any():
            continue
        bin_share = np.median(shares[is_near])
        if bin_share > _SKIRT * (shares @ shares):
            subcarrier_share = bin_share * shares.size / (fft_size * oversampling)
            worst = max(worst, float(_RINGING_SUBCARRIERS * abs_squared(steps)[edge] * subcarrier_share))
    return worst


def _spectrum(samples: Samples, length: int) -> Floats:
    """Return each bin's share of the power, by Welch's method."""
    length = min(length, samples.size)
    segments = np.lib.stride_tricks.sliding_window_view(samples, length)[:: max(length // 4, 1)]
    powers = abs_squared(scipy.fft.fft(segments * np.kaiser(length, _KAISER_BETA))).sum(axis=0)
    return np.asarray(powers / (powers.sum() + _TINY))
