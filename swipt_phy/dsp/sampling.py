"""An OFDM frame sampled between its samples: late, and on another clock.

Each symbol is a periodic signal for as long as it lasts. Interpolating within that period, at twice the rate,
holds to -100 dB at any occupancy, and never mixes neighbouring symbols.
"""

import functools

import numpy as np

from swipt_phy.base.arrays import Samples
from swipt_phy.compute.jit import kernel
from swipt_phy.dsp import ofdm
from swipt_phy.dsp.complex_vectors import add, fill, load, scale_rails, total

_TAPS = 16
_PHASES = 512
_KAISER_BETA = 12.3


def add_sampled(grid: Samples, prefix: int, start: float, pace: float, output: Samples) -> None:
    """Add x((n - start) × pace) to output[n], where x is the frame's waveform and zero outside it."""
    # A cyclic prefix as long as the filter lets it reach round the period's end.
    wide = ofdm.oversample(grid, 2)
    periods = ofdm.modulate(wide, _TAPS).reshape(-1, _TAPS + wide.shape[1])
    _interpolate(periods, prefix, _filters(), float(start), float(pace), output)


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
    fft_size, first = (width - _TAPS) // 2, 0
    length = fft_size + prefix
    while first < output.size and first < start:
        first += 1
    wholes, shares = np.empty(output.size, np.int32), np.empty(output.size, np.float32)
    for symbol in range(n_symbols):
        stop = min(max(int(start + (symbol + 1) * length / pace) - 1, first), output.size)
        while stop < output.size and (stop - start) * pace < (symbol + 1) * length:
            stop += 1
        # The places have a loop of their own, which vectorises.
        for n in range(stop - first):
            time = (first + n - start) * pace - (symbol * length + prefix)
            place = max(2 * _PHASES * (time + fft_size if time < 0 else time), 0.0)
            wholes[n] = np.int32(place)
            shares[n] = place - np.floor(place)
        period, target = periods[symbol], output[first:stop]
        for n in range(target.size):
            at, phase = wholes[n] // _PHASES + _TAPS // 2 + 1, wholes[n] % _PHASES * 2 * _TAPS
            at -= 2 * fft_size if at > 2 * fft_size else 0
            share, sums = fill(shares[n]), fill(np.float32(0))
            for tap in range(0, _TAPS, 4):
                weights = add(
                    load(filters, phase + tap), scale_rails(share, load(filters, phase + _TAPS + tap))
                )
                sums = add(sums, scale_rails(weights, load(period, at + tap)))
            target[n] += total(sums)
        first = stop
