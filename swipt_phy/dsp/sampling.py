"""An OFDM frame sampled between its samples: late, and on another clock.

Each symbol is a periodic signal for as long as it lasts. Interpolating within that period, at twice the rate,
holds to -100 dB at any occupancy, and never mixes neighbouring symbols. The interpolator is a polyphase
bank of windowed sincs, whose taps are in turn interpolated linearly between two phases.
"""

import functools

import numpy as np

from swipt_phy.base.arrays import Samples
from swipt_phy.compute.jit import kernel
from swipt_phy.dsp import ofdm
from swipt_phy.dsp.complex_vectors import add, fill, horizontal_sum, load, multiply_rails

_TAPS = 16  # of each phase's filter
_PHASES = 512  # between two samples at twice the rate
_KAISER_BETA = 12.3  # the window's shape: the larger, the lower its sidelobes and the wider its main lobe


def add_sampled(grid: Samples, prefix: int, start: float, period: float, output: Samples) -> None:
    """Add x((n − start) × period) to output[n], where x(t) is the frame's waveform, and zero outside it.

    t counts the frame's samples, cyclic prefixes included. So `period` is the output's sampling period in
    those, and the frame begins at the output's sample `start`. `grid` is (n_symbols, fft_size).
    A negative `prefix` leaves out that many samples at the start of each symbol.
    """
    # A cyclic prefix as long as the filter lets it reach round the end of a symbol's period.
    oversampled = ofdm.oversample(grid, 2)
    waveforms = ofdm.modulate(oversampled, _TAPS).reshape(-1, _TAPS + oversampled.shape[1])
    _interpolate(waveforms, prefix, _filter_bank(), float(start), float(period), output)


@functools.cache
def _filter_bank() -> Samples:
    """Return each phase's taps, and their change to the next phase. -> (_PHASES, 2, _TAPS).

    For a time between samples k and k + 1, the taps weigh samples k − 7 to k + 8. Each tap stands in both
    the real and the imaginary part, for `multiply_rails`.
    """
    half = _TAPS // 2
    offsets = np.arange(1 - half, half + 1) - np.linspace(0, 1, _PHASES + 1)[:, None]
    # A sinc under Kaiser's window.
    taps = np.sinc(offsets) * np.i0(_KAISER_BETA * np.sqrt(1 - (offsets / half) ** 2)) / np.i0(_KAISER_BETA)
    bank = np.stack([taps[:-1], np.diff(taps, axis=0)], axis=1)
    return (bank * (1 + 1j)).astype(np.complex64)


@kernel
def _interpolate(
    waveforms: Samples, prefix: int, bank: Samples, start: float, period: float, output: Samples
) -> None:
    """Do `add_sampled`, symbol by symbol.

    A row of `waveforms` is an FFT window at twice the rate, behind a copy of its last `_TAPS` samples.
    """
    n_symbols, row_length = waveforms.shape
    fft_size = (row_length - _TAPS) // 2
    first = 0  # a symbol's output samples are those from `first` up to `stop`
    symbol_samples = fft_size + prefix
    while first < output.size and first < start:
        first += 1
    # Each output sample's time in the FFT window, counted in phases: the whole number and the fraction.
    positions = np.empty(output.size, np.int32)
    fractions = np.empty(output.size, np.float32)
    for symbol in range(n_symbols):
        symbol_end = (symbol + 1) * symbol_samples
        # A low guess, and then the exact test, so that rounding gives no sample to the wrong symbol.
        stop = min(max(int(start + symbol_end / period) - 1, first), output.size)
        while stop < output.size and (stop - start) * period < symbol_end:
            stop += 1
        # The times have a loop of their own, which vectorises.
        for n in range(stop - first):
            time = (first + n - start) * period - (symbol * symbol_samples + prefix)
            wrapped_time = time + fft_size if time < 0 else time  # the prefix repeats the window's end
            position = max(2 * _PHASES * wrapped_time, 0.0)
            positions[n] = np.int32(position)
            fractions[n] = position - np.floor(position)
        waveform = waveforms[symbol]
        target = output[first:stop]
        for n in range(target.size):
            first_sample = positions[n] // _PHASES + _TAPS // 2 + 1  # sample k − 7, behind the copy
            first_tap = positions[n] % _PHASES * 2 * _TAPS
            if first_sample > 2 * fft_size:  # the filter would overrun the row, so it goes a period back
                first_sample -= 2 * fft_size
            fraction = fill(fractions[n])
            sums = fill(np.float32(0))
            for tap in range(0, _TAPS, 4):
                taps = load(bank, first_tap + tap)
                changes = load(bank, first_tap + _TAPS + tap)
                weights = add(taps, multiply_rails(fraction, changes))
                sums = add(sums, multiply_rails(weights, load(waveform, first_sample + tap)))
            target[n] += horizontal_sum(sums)
        first = stop
