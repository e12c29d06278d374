"""From samples to subcarriers, given an estimate of where the frame is and how it drifts."""

import cmath
from dataclasses import dataclass, replace

import numpy as np
import scipy.fft

from swipt_phy.arrays import Floats, Ints, Samples
from swipt_phy.dsp import ofdm
from swipt_phy.dsp.numerology import Numerology
from swipt_phy.jit import fast_kernel

_WINDOW_SYMBOLS = 128  # enough to place the window; more would blur it as the clock drifts
_WINDOW_SIGMAS = 3.5


@dataclass(frozen=True, kw_only=True, slots=True)
class Alignment:
    start: float  # where the frame begins, by its strongest path
    cfo: float  # cycles a sample
    stretch: float  # samples received for each one sent, less 1
    dc: complex
    window: float  # samples from a symbol's beginning to its FFT window


@dataclass(frozen=True, slots=True)
class Spectra:
    """FFTs of successive symbols. Subcarrier k of symbol m is still turned by phases[m] + k slopes[m]."""

    grid: Samples
    phases: Floats
    slopes: Floats

    def cells(self, first_row: int, subcarriers: Ints, factors: Samples, n_rows: int) -> Samples:
        """Return cells turned back and multiplied by `factors`.

        `subcarriers` is (n_subchannels, n), ascending; `factors` is (n_subchannels, n_rows or 1, n).
        The result is (n_subchannels, n_rows, n).
        """
        rows = slice(first_row, first_row + n_rows)
        out = np.empty((len(subcarriers), n_rows, subcarriers.shape[1]), np.complex64)
        _gather(self.grid[rows], self.phases[rows], self.slopes[rows], subcarriers, factors, out)
        return out

    def turned(self, phases: Floats, slopes: Floats) -> "Spectra":
        return Spectra(self.grid, self.phases + phases, self.slopes + slopes)


def transform(samples: Samples, numerology: Numerology, alignment: Alignment, n_symbols: int) -> Spectra:
    """Take out DC and the carrier offset, and return the frame's first `n_symbols` FFTs."""
    size = numerology.fft_size
    beginnings = alignment.start + np.arange(n_symbols) * (
        numerology.symbol_samples * (1 + alignment.stretch)
    )
    firsts = np.minimum(np.maximum(np.rint(beginnings + alignment.window), 0), samples.size - size)
    windows = np.empty((n_symbols, size), np.complex64)
    _cut(samples, firsts.astype(np.int64), np.complex64(alignment.dc), _unwinding(alignment, size), windows)
    return Spectra(
        scipy.fft.fft(windows, norm="forward", overwrite_x=True),
        2 * np.pi * alignment.cfo * (firsts - alignment.start),
        2 * np.pi / size * (firsts - beginnings - numerology.cyclic_prefix),
    )


def dc_response(spectra: Spectra, alignment: Alignment, n_symbols: int) -> Spectra:
    """Return what a DC of 1 left in the samples would add to the first `n_symbols` of `spectra`."""
    leak = scipy.fft.fft(_unwinding(alignment, spectra.grid.shape[1]), norm="forward")
    return replace(spectra, grid=np.repeat(leak[None], n_symbols, axis=0))


def without_clock_leakage(spectra: Spectra, stretch: float) -> Spectra:
    """Undo the leakage between subcarriers that a clock offset causes.

    Within a window the signal is y(n - stretch (n - middle)), so to first order the error is the
    derivative times a ramp. At 50 ppm and FFT 256 this takes it from -41 dB to below -75 dB.
    """
    size = spectra.grid.shape[1]
    derivative = (2j * np.pi * stretch / size * ofdm.signed_bins(size)).astype(np.complex64)
    error = scipy.fft.ifft(spectra.grid * derivative, overwrite_x=True)
    error *= (np.arange(size) - (size - 1) / 2).astype(np.complex64)
    grid = scipy.fft.fft(error, overwrite_x=True)
    grid += spectra.grid
    return replace(spectra, grid=grid)


def best_window(samples: Samples, numerology: Numerology, alignment: Alignment, n_symbols: int) -> float:
    """Return the place in the prefix that is furthest from other symbols' echoes.

    There the prefix differs least from the symbol's end. Noise blurs that measure, so of all runs of
    places the one with the lowest upper confidence bound wins: a wide run unless echoes are plain.
    """
    prefix = numerology.cyclic_prefix
    if prefix < 2:
        return prefix / 2
    # Echoes pull the start's estimate aside, so the true prefix may lie a little beyond its edges.
    margin = prefix // 4
    period = numerology.symbol_samples * (1 + alignment.stretch)
    firsts = np.rint(alignment.start - margin + np.arange(min(n_symbols, _WINDOW_SYMBOLS)) * period)
    firsts = firsts[(firsts >= 0) & (firsts + numerology.symbol_samples + 2 * margin <= samples.size)]
    turn = cmath.exp(2j * np.pi * alignment.cfo * numerology.fft_size)
    sizes = (prefix + 2 * margin, prefix, numerology.fft_size)
    return _quietest_place(samples, firsts.astype(np.int64), sizes, turn, alignment.dc * (1 - turn)) - margin


def _unwinding(alignment: Alignment, size: int) -> Samples:
    return np.asarray(np.exp(-2j * np.pi * alignment.cfo * np.arange(size)), np.complex64)


@fast_kernel
def _cut(samples: Samples, firsts: Ints, dc: np.complex64, unwinding: Samples, windows: Samples) -> None:
    for row in range(firsts.size):
        source, window = samples[firsts[row] :], windows[row]
        for i in range(unwinding.size):
            window[i] = (source[i] - dc) * unwinding[i]


@fast_kernel
def _gather(
    grid: Samples, phases: Floats, slopes: Floats, subcarriers: Ints, factors: Samples, out: Samples
) -> None:
    size = grid.shape[1]
    for row in range(grid.shape[0]):
        step = complex(np.cos(slopes[row]), -np.sin(slopes[row]))
        turn, previous = 0j, -size
        for subchannel in range(subcarriers.shape[0]):
            gains = factors[subchannel, min(row, factors.shape[1] - 1)]
            for i in range(subcarriers.shape[1]):
                k = subcarriers[subchannel, i]
                if k == previous + 1:
                    turn *= step
                elif k == previous + 2:
                    turn *= step * step
                else:
                    angle = phases[row] + k * slopes[row]
                    turn = complex(np.cos(angle), -np.sin(angle))
                previous = k
                out[subchannel, row, i] = grid[row, k] * gains[i] * np.complex64(turn)


@fast_kernel
def _quietest_place(
    samples: Samples, firsts: Ints, sizes: tuple[int, int, int], turn: complex, dc: complex
) -> float:
    n_places, width, fft_size = sizes
    running = np.zeros(n_places + 1)
    for first in firsts:
        early, late = samples[first:], samples[first + fft_size :]
        for i in range(n_places):
            difference = late[i] - early[i] * turn - dc
            running[i + 1] += difference.real**2 + difference.imag**2
    for i in range(n_places):
        running[i + 1] += running[i]
    best, place = np.inf, n_places / 2
    while width >= 1:
        caution = (1 + _WINDOW_SIGMAS / np.sqrt(width * firsts.size)) / width
        for i in range(n_places - width + 1):
            bound = (running[i + width] - running[i]) * caution
            if bound < best:
                best, place = bound, i + width / 2
        width //= 2
    return place
