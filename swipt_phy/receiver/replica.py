"""What a received stream added to the samples, by the receiver's estimates, so that it can be subtracted."""

import numpy as np

from swipt_phy.base.arrays import Samples
from swipt_phy.dsp import fft
from swipt_phy.dsp.frame import FrameLayout
from swipt_phy.receiver.synchroniser import FrameReception


def replica(
    layout: FrameLayout, frame: FrameReception, subchannel: int, cells: Samples, n_samples: int
) -> Samples:
    """Return the samples that `cells`, (n_symbols, width), gave. `frame` is of that sub-channel alone.

    Symbol i's cells times their estimated responses are what its FFT saw. The inverse FFT s_i continues
    cyclically to both ends of the symbol. With its window at sample w_i, and the CFO f in cycles a sample,

        replica[t] = s_i[(t − w_i) mod N] exp(j 2π f (t − w_i)).
    """
    numerology = layout.numerology
    demodulated = frame.demodulated
    subcarriers = layout.subcarriers[[subchannel]]
    grid = np.zeros((layout.n_symbols, numerology.fft_size), np.complex64)
    grid[:, subcarriers[0]] = cells * demodulated.responses(subcarriers)[:, 0]
    periods = fft.transform(grid, inverse=True)

    symbol_samples = numerology.symbol_samples * (1 + 1e-6 * frame.clock_offset_ppm)
    window_starts = frame.origin + demodulated.spectra.window_starts
    # The strongest path need not be the first, so a symbol begins no later than its window.
    symbol_starts = np.minimum(frame.start + symbol_samples * np.arange(layout.n_symbols), window_starts)
    end = max(round(symbol_starts[-1] + symbol_samples), window_starts[-1] + numerology.fft_size)
    times = np.arange(max(round(symbol_starts[0]), 0), min(end, n_samples))
    rows = np.searchsorted(symbol_starts.round(), times, side="right") - 1
    in_window = times - window_starts[rows]
    carrier = np.exp(2j * np.pi * demodulated.alignment.cfo * in_window)
    samples = np.zeros(n_samples, np.complex64)
    samples[times] = periods[rows, in_window % numerology.fft_size] * carrier
    return samples
