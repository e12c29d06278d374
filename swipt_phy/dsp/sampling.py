"""An OFDM frame sampled between its samples: late, and on another clock.

Each symbol is a periodic signal for as long as it lasts. Interpolating within that period, at twice the rate,
holds to -100 dB at any occupancy, and never mixes neighbouring symbols.
"""

import functools

import numpy as np

from swipt_phy.arrays import Samples
from swipt_phy.dsp import ofdm
from swipt_phy.dsp.quads import add, fill, load, scale_rails, total
from swipt_phy.jit import kernel

_TAPS = 16
_PHASES = 512
_KAISER_BETA = 12.3


def add_sampled(grid: Samples, prefix: int, start: float, pace: float, output: Samples) -> None:
    """Add x((n - start) × pace) to output[n], where x is the frame's waveform and zero outside it."""
    size = 2 * grid.shape[1]
    periods = ofdm.modulate(ofdm.oversample(grid, 2), 0).reshape(-1, size)
    wrapped = periods.take(np.arange(1 - _TAPS // 2, size + _TAPS // 2 + 1), axis=1, mode="wrap")
    _interpolate(wrapped, prefix, _filters(), float(start), float(pace), output)


@functools.cache
def _filters() -> Samples:
    """Kaiser-windowed sincs and their change to the next phase, on both rails. -> (n_phases, 2, n_taps)."""
    half = _TAPS // 2
    offsets = np.arange(1 - half, half + 1) - np.linspace(0, 1, _PHASES + 1)[:, None]
    taps = np.sinc(offsets) * np.i0(_KAISER_BETA * np.sqrt(1 - (offsets / half) ** 2)) / np.i0(_KAISER_BETA)
    return (np.stack([taps[:-1], np.diff(taps, axis=0)], axis=1) * (1 + 1j)).astype(np.complex64)


@kernel
def _interpolate(
    periods: Samples, prefix: int, filters: Samples, start: float, pace: float, output: Samples
) -> None:
    n_symbols, width = periods.shape
    fft_size, symbol = (width - _TAPS) // 2, 0
    length = fft_size + prefix
    for n in range(output.size):
        time = (n - start) * pace
        while symbol < n_symbols and time >= (symbol + 1) * length:
            symbol += 1
        if time < 0 or symbol == n_symbols:
            continue
        time -= symbol * length + prefix
        place = max(2 * _PHASES * (time + fft_size if time < 0 else time), 0.0)
        whole = int(place)
        first, phase = symbol * width + whole // _PHASES, whole % _PHASES * 2 * _TAPS
        share, sums = fill(np.float32(place - whole)), fill(np.float32(0))
        for tap in range(0, _TAPS, 4):
            weights = add(load(filters, phase + tap), scale_rails(share, load(filters, phase + _TAPS + tap)))
            sums = add(sums, scale_rails(weights, load(periods, first + tap)))
        output[n] += total(sums)
