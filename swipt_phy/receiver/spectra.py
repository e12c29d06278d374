"""From samples to subcarriers, given an estimate of where the frame is and how it drifts."""

import cmath
from dataclasses import dataclass, replace

import numpy as np

from swipt_phy.base.arrays import Floats, Ints, Samples, Singles
from swipt_phy.compute.jit import fast_kernel
from swipt_phy.compute.series import cosine_and_sine
from swipt_phy.compute.simd import flat, keep_apart
from swipt_phy.dsp import complex_vectors, fft, ofdm
from swipt_phy.dsp.numerology import Numerology

_WINDOW_SYMBOLS = 128  # enough to place the window; more would blur it as the clock drifts
_WINDOW_SIGMAS = 3.5  # so that noise seldom makes one of about a hundred runs of places look quiet
_LOUDEST_SYMBOL = 3.0  # times the usual mismatch of prefix and end; above it, a symbol holds a burst


@dataclass(frozen=True, kw_only=True, slots=True)
class Alignment:
    start: float  # where the frame begins, by its strongest path
    cfo: float  # cycles a sample
    stretch: float  # samples received for each one sent, less 1
    dc: complex
    window: float  # samples from a symbol's beginning to its FFT window

    def moved(self, n_samples: int) -> "Alignment":
        return Alignment(
            start=self.start + n_samples, cfo=self.cfo, stretch=self.stretch, dc=self.dc, window=self.window
        )


@dataclass(frozen=True, slots=True)
class Spectra:
    """FFTs of successive symbols. Subcarrier k of symbol m is still turned by phases[m] + k slopes[m]."""

    grid: Samples
    phases: Floats
    slopes: Floats
    firsts: Ints  # the sample at which each FFT window begins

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
        return Spectra(self.grid, self.phases + phases, self.slopes + slopes, self.firsts)


def mean(samples: Samples) -> complex:
    """NumPy's own takes several times as long on complex64."""
    return _sum(np.ascontiguousarray(samples, np.complex64).reshape(-1).view(np.float32)) / max(
        samples.size, 1
    )


def transform(samples: Samples, numerology: Numerology, alignment: Alignment, n_symbols: int) -> Spectra:
    """Take out DC and the carrier offset, and return the frame's first `n_symbols` FFTs."""
    windows = np.empty((n_symbols, numerology.fft_size), np.complex64)
    phases, slopes = np.empty(n_symbols), np.empty(n_symbols)
    firsts = np.empty(n_symbols, np.int64)
    period = numerology.symbol_samples * (1 + alignment.stretch)
    timing = (alignment.start, period, alignment.window, float(numerology.cyclic_prefix))
    samples = np.ascontiguousarray(samples, np.complex64)
    _cut(samples, timing, alignment.cfo, alignment.dc, windows, phases, slopes, firsts)
    return Spectra(fft.transform(windows, inverse=False), phases, slopes, firsts)


def dc_response(spectra: Spectra, alignment: Alignment, n_symbols: int) -> Spectra:
    """Return what a DC of 1 left in the samples would add to the first `n_symbols` of `spectra`."""
    leaks = np.empty((n_symbols, spectra.grid.shape[1]), np.complex64)
    _leak(alignment.cfo, leaks)
    return Spectra(leaks, spectra.phases, spectra.slopes, spectra.firsts)


def without_clock_leakage(spectra: Spectra, stretch: float) -> Spectra:
    """Undo the leakage between subcarriers that a clock offset causes.

    Within a window the signal is y(n - stretch (n - middle)), so to first order the error is the
    derivative times a ramp. At 50 ppm and FFT 256 this takes it from -41 dB to below -75 dB.
    """
    size = spectra.grid.shape[1]
    derivative = (2j * np.pi * stretch / size * ofdm.signed_bins(size)).astype(np.complex64)
    error = fft.transform(spectra.grid * derivative, inverse=True)
    error *= (np.arange(size) - (size - 1) / 2).astype(np.complex64)
    grid = fft.transform(error, inverse=False)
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
    timing = (alignment.start - margin, numerology.symbol_samples * (1 + alignment.stretch))
    turn = cmath.exp(2j * np.pi * alignment.cfo * numerology.fft_size)
    sizes = (min(n_symbols, _WINDOW_SYMBOLS), prefix + 2 * margin, prefix, numerology.fft_size)
    return _quietest_place(samples, timing, sizes, turn, alignment.dc * (1 - turn)) - margin


@fast_kernel
def _sum(rails: Singles) -> complex:
    real = imag = 0.0
    for i in range(rails.size // 2):
        real += rails[2 * i]
        imag += rails[2 * i + 1]
    return complex(real, imag)


@fast_kernel
def _cut(
    samples: Samples,
    timing: tuple[float, float, float, float],
    cfo: float,
    dc: complex,
    windows: Samples,
    phases: Floats,
    slopes: Floats,
    firsts: Ints,
) -> None:
    start, period, offset, prefix = timing
    n_symbols, size = windows.shape
    unwinding = np.empty(size, np.complex64)
    _powers(0.0, -2 * np.pi * cfo, unwinding)
    level = np.complex64(dc)
    levels = np.empty(4, np.complex64)
    levels.fill(level)
    for row in range(n_symbols):
        beginning = start + row * period
        firsts[row] = first = min(max(int(np.rint(beginning + offset)), 0), samples.size - size)
        phases[row] = 2 * np.pi * cfo * (first - start)
        slopes[row] = 2 * np.pi / size * (first - beginning - prefix)
        source, window = samples[first:], windows[row]
        for i in range(0, size - 3, 4):
            centred = complex_vectors.subtract(
                complex_vectors.load(source, i), complex_vectors.load(levels, 0)
            )
            complex_vectors.store(
                window, i, complex_vectors.multiply(centred, complex_vectors.load(unwinding, i))
            )
        for i in range(size - size % 4, size):
            window[i] = (source[i] - level) * unwinding[i]


@fast_kernel
def _powers(first: float, step: float, turns: Samples) -> None:
    """Fill `turns` with exp(j (first + i step))."""
    turn, factor = complex(np.cos(first), np.sin(first)), complex(np.cos(step), np.sin(step))
    for i in range(turns.size):
        turns[i] = turn
        turn *= factor


@fast_kernel
def _leak(cfo: float, leaks: Samples) -> None:
    """Fill each row with the FFT of a tone at -cfo: Dirichlet's kernel."""
    size = leaks.shape[1]
    # Whole bins turn the numerator by whole half turns, which cancel. So it is taken at the nearest.
    turn = np.pi * (cfo * size - np.rint(cfo * size))
    top = complex(np.cos(turn), -np.sin(turn)) * (np.sin(turn) / size)
    for k in range(size):
        half = np.pi * (cfo + k / size)
        cosine, sine = np.cos(half), np.sin(half)
        value = top * complex(cosine / sine, 1.0) if abs(sine) > 1e-9 else 1 + 0j
        for row in range(leaks.shape[0]):
            leaks[row, k] = value


@fast_kernel
def _gather(
    grid: Samples, phases: Floats, slopes: Floats, subcarriers: Ints, factors: Samples, out: Samples
) -> None:
    n_rows, width = out.shape[1:]
    angles, bins = np.empty((n_rows, width)), np.empty(width, np.uint64)
    turns, places = np.empty((n_rows, width), np.complex64), np.empty(width)
    for k in range(subcarriers.shape[0]):
        for i in range(width):
            bins[i] = subcarriers[k, i] + (grid.shape[1] if subcarriers[k, i] < 0 else 0)
            places[i] = subcarriers[k, i]
        for row in range(n_rows):
            phase, slope, factor_row = phases[row], slopes[row], min(row, factors.shape[1] - 1)
            for i in range(width):
                angles[row, i] = phase + slope * places[i]
            for i in range(width):
                out[k, row, i], turns[row, i] = grid[row, bins[i]], factors[k, factor_row, i]
        _turn_back(flat(out[k], np.complex64), flat(turns, np.complex64), flat(angles, np.float64))


@fast_kernel
def _turn_back(cells: Samples, factors: Samples, angles: Floats) -> None:
    """The arithmetic has a loop of its own, which vectorises however few cells a row has."""
    keep_apart()
    for i in range(cells.size):
        cosine, sine = cosine_and_sine(angles[i])
        cells[i] *= factors[i] * complex(cosine, -sine)


@fast_kernel
def _quietest_place(
    samples: Samples,
    timing: tuple[float, float],
    sizes: tuple[int, int, int, int],
    turn: complex,
    dc: complex,
) -> float:
    n_symbols, n_places, width, fft_size = sizes
    squares, totals, n_used = np.empty((n_symbols, n_places)), np.empty(n_symbols), 0
    for row in range(n_symbols):
        first = int(np.rint(timing[0] + row * timing[1]))
        if 0 <= first <= samples.size - fft_size - n_places:
            early, late = samples[first:], samples[first + fft_size :]
            total, own = 1e-300, squares[n_used]
            for i in range(n_places):
                difference = late[i] - early[i] * turn - dc
                own[i] = difference.real**2 + difference.imag**2
                total += own[i]
            totals[n_used] = total
            n_used += 1
    # The geometric mean is the usual total even among bursts, and no symbol may count for much more.
    usual = 0.0
    for row in range(n_used):
        usual += np.log(totals[row]) / n_used
    running, loudest = np.zeros(n_places + 1), _LOUDEST_SYMBOL * np.exp(usual)
    for row in range(n_used):
        weight = min(loudest / totals[row], 1.0) ** 2
        for i in range(n_places):
            running[i + 1] += weight * squares[row, i]
    for i in range(n_places):
        running[i + 1] += running[i]
    best, place = np.inf, n_places / 2
    while width >= 1:
        caution = (1 + _WINDOW_SIGMAS / np.sqrt(width * n_used)) / width
        for i in range(n_places - width + 1):
            bound = (running[i + width] - running[i]) * caution
            if bound < best:
                best, place = bound, i + width / 2
        width //= 2
    return place
