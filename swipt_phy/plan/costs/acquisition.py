"""Whether the pilot receiver finds a stream's frames at all.

A margin is what the receiver has over what it needs, as a power ratio; below 1 the stream is faint.
`python -m benchmarks.accuracy.receiver_acquisition` counts the frames that are missed at a margin of 1.
"""

import functools
import math

import numpy as np

from swipt_phy.base.arrays import Floats, Ints
from swipt_phy.dsp.frame import FrameLayout
from swipt_phy.plan.impairment_names import PILOT_ESTIMATES
from swipt_phy.plan.reception import Reception

# An OFDM symbol's energy over the noise density, below which frames of one sub-channel begin to be missed.
_LEAST_SYMBOL_SNR = 40.0
_USUAL_DELAYS = 6  # up to which that holds
# How much more a neighbour's sidelobes harm the search than white noise of their power does, with a preamble
# of one symbol. They crowd at the band's edge, where the carrier offset moves them further in.
_SIDELOBE_HARM = 5.0
# The error of the receiver's estimates, over the signal, beyond which a stream is lost.
_MOST_ESTIMATION_ERROR = 0.25
# The RMS change of phase in one OFDM symbol, beyond which headers begin to be misread at any SNR.
_MOST_PHASE_STEP_RAD = 0.2


def search_margins(layout: FrameLayout, receivers: Ints, snrs: Floats) -> Floats:
    """Return the margin of each stream's receiver, which searches all its n streams together.

        margin = W Σ SNR / (40 (n max(1, D / 6))^¼)

    W is a sub-channel's count of subcarriers, and D that of the delays that it resolves within the prefix.
    The search adds the correlations of all streams and delays in power, so more of them need more energy.
    `snrs` is (..., n_streams), and 0 for a stream that is not searched.
    """
    same_receiver = (receivers == receivers[:, None]).astype(np.float64)
    symbol_snrs = layout.width * snrs @ same_receiver
    n_searched = np.maximum((snrs > 0) @ same_receiver, 1)
    n_delays = layout.width * layout.numerology.cyclic_prefix / layout.numerology.fft_size
    n_added = n_searched * max(1, n_delays / _USUAL_DELAYS)
    return np.asarray(symbol_snrs / (_LEAST_SYMBOL_SNR * n_added**0.25))


def estimate_margins(reception: Reception) -> Floats:
    """Return the error that a stream can bear over that of the receiver's estimates, both over the signal.

    A stream that is found together with stronger ones still needs a channel estimate of its own.
    """
    snrs = (reception.signal_w / reception.noise_w).mean(axis=-1)
    return np.asarray(_MOST_ESTIMATION_ERROR * snrs / reception.noise_share(PILOT_ESTIMATES))


def phase_outruns_header(layout: FrameLayout, linewidth_bins: float) -> bool:
    """Whether phase noise is too fast for every header to be read.

    A linewidth Δν moves the phase by √(2π Δν T) rad RMS in a symbol of length T. The receiver follows the
    header's QPSK from symbol to symbol, and can mistake a step of over an eighth of a turn.
    """
    numerology = layout.numerology
    step_variance = 2 * math.pi * linewidth_bins * numerology.symbol_samples / numerology.fft_size
    return step_variance > _MOST_PHASE_STEP_RAD**2


def sidelobes_w(layout: FrameLayout, subchannels: Ints, spectra_w: Floats) -> Floats:
    """Return the noise on a subcarrier that stands for other sub-channels' sidelobes during the search.

    Subcarriers are orthogonal only once timing and carrier offset are known. Until then, one that lies
    x spacings away adds sinc²(x) ≈ 1 / (2π² x²) of its power for each spacing of bandwidth. A band
    from a to b spacings away collects (1/a − 1/b) / 2π², which a longer preamble averages down.

    `spectra_w` is all that each stream's receiver gets: (..., n_streams, fft_size) -> (..., n_streams).
    """
    return np.asarray((spectra_w * _sidelobe_weights(layout)[subchannels]).sum(axis=-1))


@functools.lru_cache(maxsize=4)
def _sidelobe_weights(layout: FrameLayout) -> Floats:
    """(n_subchannels, fft_size); 0 within a sub-channel's own band."""
    fft_size = layout.numerology.fft_size
    lowest = layout.subcarriers[:, :1]
    highest = layout.subcarriers[:, -1:]
    bins = np.arange(fft_size)
    is_outside = (bins - lowest) % fft_size > highest - lowest
    # The spectrum is periodic, so each bin lies both above and below a band.
    near_edges = np.array([(bins - highest) % fft_size, (lowest - bins) % fft_size]).clip(min=1)
    far_edges = near_edges + highest - lowest
    collected = (1 / near_edges - 1 / far_edges).sum(axis=0) / (2 * math.pi**2)
    return np.asarray(
        np.where(is_outside, collected, 0.0) * _SIDELOBE_HARM / (layout.preamble_symbols * layout.width)
    )
