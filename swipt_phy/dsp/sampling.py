"""An OFDM frame sampled between its samples: late, and on another clock.

Each symbol is a periodic signal for as long as it lasts. Interpolating within that period, at twice the rate,
holds to -100 dB at any occupancy, and never mixes neighbouring symbols.
"""

import functools

import numpy as np

from swipt_phy.arrays import Samples, Singles
from swipt_phy.dsp import ofdm
from swipt_phy.jit import fast_kernel

_TAPS = 16
_PHASES = 512
_KAISER_BETA = 12.3


def add_sampled(grid: Samples, prefix: int, start: float, pace: float, output: Samples) -> None:
    """Add x((n - start) × pace) to output[n], where x is the frame's waveform and zero outside it."""
    size = 2 * grid.shape[1]
    periods = ofdm.modulate(ofdm.oversample(grid, 2), 0).reshape(-1, size)
    wrapped = periods.take(np.arange(1 - _TAPS // 2, size + _TAPS // 2 + 1), axis=1, mode="wrap")
    _interpolate(wrapped.view(np.float32), prefix, _filters(), start, pace, output)


@functools.cache
def _filters() -> Singles:
    """Kaiser-windowed sincs and their change to the next phase. -> (n_phases, 2, n_taps)."""
    half = _TAPS // 2
    offsets = np.arange(1 - half, half + 1) - np.linspace(0, 1, _PHASES + 1)[:, None]
    taps = np.sinc(offsets) * np.i0(_KAISER_BETA * np.sqrt(1 - (offsets / half) ** 2)) / np.i0(_KAISER_BETA)
    return np.stack([taps[:-1], np.diff(taps, axis=0)], axis=1).astype(np.float32)


@fast_kernel
def _interpolate(
    rails: Singles, prefix: int, filters: Singles, start: float, pace: float, output: Samples
) -> None:
    fft_size = (rails.shape[1] // 2 - _TAPS) // 2
    length = fft_size + prefix
    for n in range(output.size):
        time = (n - start) * pace
        symbol = int(time / length)
        if time < 0 or symbol >= rails.shape[0]:
            continue
        time -= symbol * length + prefix
        place = max(2 * _PHASES * (time + fft_size if time < 0 else time), 0.0)
        whole = np.uint64(place)
        row, first = rails[symbol], np.uint64(2) * (whole // np.uint64(_PHASES))
        phase, share = filters[whole % np.uint64(_PHASES)], np.float32(place - whole)
        real = imag = np.float32(0)
        for tap in range(_TAPS):
            at = first + np.uint64(2 * tap)
            weight = phase[0, tap] + share * phase[1, tap]
            real += weight * row[at]
            imag += weight * row[at + np.uint64(1)]
        output[n] += complex(real, imag)
