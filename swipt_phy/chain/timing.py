"""The FFT of a receiver that knows the true timing and phase."""

import numpy as np

from swipt_phy.base.arrays import Samples
from swipt_phy.chain.stages import Signal
from swipt_phy.dsp import ofdm
from swipt_phy.dsp.frame import FrameLayout
from swipt_phy.rf import frontend


def demodulate_with_true_timing(signal: Signal, layout: FrameLayout, echo_samples: int) -> Samples:
    """Return the grid, following each symbol's true timing and mean phase. Changes within one remain.

    An FFT window that starts d samples early turns bin n of N by −2π n d / N, which is undone here.
    """
    numerology = layout.numerology
    fft_size = numerology.fft_size
    prefix = numerology.cyclic_prefix
    clock = signal.clock
    if clock is None:
        return signal.grid(fft_size)

    # Under a sampling-frequency offset, the best window is centred where the symbol's centre arrives.
    half_window = (fft_size - 1) / 2
    centres = np.arange(layout.n_symbols) * numerology.symbol_samples + prefix + half_window
    true_starts = clock.sample_of(0) + centres * clock.rate_ratio - half_window
    # Midway through what echoes leave of the prefix is farthest from both neighbours.
    backoff_samples = max(prefix - echo_samples, 0) // 2
    window_starts = np.ceil(true_starts - backoff_samples).astype(np.int64)
    windows = window_starts[:, None] + np.arange(fft_size)

    early_samples = true_starts - window_starts
    corrections_rad = 2 * np.pi * early_samples[:, None] * ofdm.signed_bins(fft_size) / fft_size
    if signal.phase_rad is not None:
        carrier = frontend.rotate(np.ones(signal.phase_rad.size, np.complex64), signal.phase_rad)
        corrections_rad -= np.angle(carrier[windows].mean(axis=1, keepdims=True))
    grid = ofdm.demodulate(signal.values[windows].ravel(), fft_size, 0)
    return frontend.rotate(grid.ravel(), corrections_rad.ravel()).reshape(grid.shape)
