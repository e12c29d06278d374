"""Fitting the leak: blindly to a block, and then to its frames less what is known of them."""

import math

import numpy as np

from swipt_phy.base.arrays import Ints, Samples, abs_squared
from swipt_phy.dsp.ofdm import signed_bins
from swipt_phy.sdr.receive.leak.amplitudes import LeakToCells, with_amplitudes
from swipt_phy.sdr.receive.leak.model import LeakLines, Windows
from swipt_phy.sdr.receive.leak.offsets import with_offsets

_BLIND_WINDOWS = 128  # over which the interference is taken to be steady
# A change is negligible below these shares of the noise: on average (0.04 dB), and on any one bin.
_NEGLIGIBLE_MEAN = 0.01
_NEGLIGIBLE_PEAK = 0.2


class LeakEstimator:
    """Seeks the tones within `max_offset` of their subcarriers shifted by `centre`, in cycles a sample."""

    def __init__(self, fft_size: int, tone_subcarriers: Ints, centre: float, max_offset: float) -> None:
        self._no_leak = LeakLines(amplitudes=np.zeros(fft_size, np.complex128), cfo=centre)
        distances = abs(signed_bins(fft_size)[:, None] - tone_subcarriers).min(axis=1)
        self._may_be_tone = distances <= math.ceil(max_offset * fft_size)

    def blind(self, block: Samples) -> LeakLines:
        """Return the lines that stand out of the data."""
        size = self._may_be_tone.size
        starts = size * np.arange(block.size // size)
        if starts.size < 2:
            return self._no_leak
        groups = np.array_split(starts, max(starts.size // _BLIND_WINDOWS, 1))
        windows = Windows(
            samples=block[: starts.size * size].reshape(-1, size),
            starts=starts,
            cfos=np.zeros(starts.size),
            group_sizes=tuple(group.size for group in groups),
        )
        # The data hides the leak's own spurs, so a line far from the tones may well be someone else's.
        return with_offsets(self._no_leak, windows, self._may_be_tone, shows_offsets=self._may_be_tone)

    def refined(self, leak: LeakLines, windows: Windows) -> tuple[LeakLines, bool]:
        """Return the leak that fits these windows, and whether it differs notably from the one given."""
        # Radios in which the blind fit saw no offset share a reference. A frame's own errors could mimic one.
        is_locked = leak.cfo == self._no_leak.cfo and not leak.clock_offset
        shows_offsets = np.full(self._may_be_tone.size, not is_locked)
        fitted = with_offsets(leak, windows, self._may_be_tone, shows_offsets)
        cells = LeakToCells(fitted, windows)
        fitted, weights = with_amplitudes(fitted, windows, cells)
        change = cells.of_samples(fitted.windows(windows.starts) - leak.windows(windows.starts))
        # Each bin's change in power, over its noise in the quietest group of windows.
        shares = abs_squared(change).mean(axis=0) * weights.max(axis=0)
        return fitted, bool(shares.mean() > _NEGLIGIBLE_MEAN or shares.max() > _NEGLIGIBLE_PEAK)
