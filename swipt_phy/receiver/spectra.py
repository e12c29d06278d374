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
from swipt_phy.receiver.floors import TINY

_WINDOW_SYMBOLS = 128  # enough to place the window; more would blur it as the clock drifts
_WINDOW_SIGMAS = 3.5  # so that noise seldom makes one of about a hundred runs of positions look quiet
_BURST_MISMATCH_RATIO = 3.0  # times the usual mismatch of prefix and end; above it, a symbol holds a burst


@dataclass(frozen=True, kw_only=True, slots=True)
class Alignment:
    """Where a frame lies in the samples, and the offsets that are taken out ahead of its FFTs."""

    start: float  # the sample at which the frame begins, by its strongest path
    cfo: float  # carrier frequency offset, in cycles a sample
    sfo: float  # sampling-frequency offset: samples received for each one sent, less 1
    dc: complex
    window: float  # samples from a symbol's beginning to its FFT window

    def moved(self, n_samples: int) -> "Alignment":
        return Alignment(
            start=self.start + n_samples, cfo=self.cfo, sfo=self.sfo, dc=self.dc, window=self.window
        )


@dataclass(frozen=True, slots=True)
class Spectra:
    """FFTs of successive symbols. Subcarrier k of symbol m is still turned by phases[m] + k slopes[m]."""

    grid: Samples  # (n_symbols, fft_size)
    phases: Floats  # rad
    slopes: Floats  # rad a subcarrier
    window_starts: Ints  # the sample at which each FFT window begins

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
        return Spectra(self.grid, self.phases + phases, self.slopes + slopes, self.window_starts)


def mean(samples: Samples) -> complex:
    """Return the mean, or 0 of no samples. NumPy's own takes several times as long on complex64."""
    rails = np.ascontiguousarray(samples, np.complex64).reshape(-1).view(np.float32)
    return _sum(rails) / max(samples.size, 1)


def transform(samples: Samples, numerology: Numerology, alignment: Alignment, n_symbols: int) -> Spectra:
    """Take out DC and the carrier offset, and return the frame's first `n_symbols` FFTs."""
    windows = np.empty((n_symbols, numerology.fft_size), np.complex64)
    phases = np.empty(n_symbols)
    slopes = np.empty(n_symbols)
    window_starts = np.empty(n_symbols, np.int64)
    period = numerology.symbol_samples * (1 + alignment.sfo)
    timing = (alignment.start, period, alignment.window, float(numerology.cyclic_prefix))
    samples = np.ascontiguousarray(samples, np.complex64)
    _cut(samples, timing, alignment.cfo, alignment.dc, windows, phases, slopes, window_starts)
    return Spectra(fft.transform(windows, inverse=False), phases, slopes, window_starts)


def dc_response(spectra: Spectra, alignment: Alignment, n_symbols: int) -> Spectra:
    """Return what a DC of 1 left in the samples would add to the first `n_symbols` of `spectra`."""
    leaks = np.empty((n_symbols, spectra.grid.shape[1]), np.complex64)
    _dc_leakage(alignment.cfo, leaks)
    return Spectra(leaks, spectra.phases, spectra.slopes, spectra.window_starts)


def without_sfo_ici(spectra: Spectra, sfo: float) -> Spectra:
    """Undo the inter-carrier interference that a sampling-frequency offset causes.

    Within a window the signal is y(n − sfo (n − middle)), so to first order adding sfo (n − middle) y′(n)
    restores it. At 50 ppm and FFT 256 this takes the ICI from −41 dB to below −75 dB.
    """
    size = spectra.grid.shape[1]
    derivative = (2j * np.pi * sfo / size * ofdm.signed_bins(size)).astype(np.complex64)
    correction = fft.transform(spectra.grid * derivative, inverse=True)
    correction *= (np.arange(size) - (size - 1) / 2).astype(np.complex64)
    grid = fft.transform(correction, inverse=False)
    grid += spectra.grid
    return replace(spectra, grid=grid)


def best_window(samples: Samples, numerology: Numerology, alignment: Alignment, n_symbols: int) -> float:
    """Return the position in the prefix that is furthest from other symbols' echoes, in samples.

    There the prefix differs least from the symbol's end. Noise blurs that measure, so of all runs of
    positions the one with the lowest upper confidence bound wins: a wide run unless echoes are plain.
    """
    prefix = numerology.cyclic_prefix
    if prefix < 2:
        return prefix / 2
    # Echoes pull the start's estimate aside, so the true prefix may lie a little beyond its edges.
    margin = prefix // 4
    timing = (alignment.start - margin, numerology.symbol_samples * (1 + alignment.sfo))
    cfo_rotation = cmath.exp(2j * np.pi * alignment.cfo * numerology.fft_size)
    sizes = (min(n_symbols, _WINDOW_SYMBOLS), prefix + 2 * margin, prefix, numerology.fft_size)
    return (
        _quietest_position(samples, timing, sizes, cfo_rotation, alignment.dc * (1 - cfo_rotation)) - margin
    )


@fast_kernel
def _sum(rails: Singles) -> complex:
    """Return the sum of samples whose I and Q alternate in `rails`."""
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
    window_starts: Ints,
) -> None:
    """Fill in each symbol's window, (x[first + i] − dc) exp(−2πj cfo i), and the rest of `Spectra`.

    The CFO's phase at a window's first sample is left in `phases`. The window's distance from the end of
    the prefix, fractions of a sample included, is left in `slopes`.
    """
    start, period, window_offset, prefix = timing
    n_symbols, size = windows.shape
    derotation = np.empty(size, np.complex64)
    _fill_phasors(0.0, -2 * np.pi * cfo, derotation)
    single_dc = np.complex64(dc)
    dc_vector = np.empty(4, np.complex64)
    dc_vector.fill(single_dc)
    for row in range(n_symbols):
        beginning = start + row * period
        first = min(max(int(np.rint(beginning + window_offset)), 0), samples.size - size)
        window_starts[row] = first
        phases[row] = 2 * np.pi * cfo * (first - start)
        slopes[row] = 2 * np.pi / size * (first - beginning - prefix)
        source = samples[first:]
        window = windows[row]
        # Four samples at a time, and then those left over.
        for i in range(0, size - 3, 4):
            centred = complex_vectors.subtract(
                complex_vectors.load(source, i), complex_vectors.load(dc_vector, 0)
            )
            complex_vectors.store(
                window, i, complex_vectors.multiply(centred, complex_vectors.load(derotation, i))
            )
        for i in range(size - size % 4, size):
            window[i] = (source[i] - single_dc) * derotation[i]


@fast_kernel
def _fill_phasors(first_rad: float, step_rad: float, phasors: Samples) -> None:
    """Fill `phasors` with exp(j (first_rad + i step_rad))."""
    phasor = complex(np.cos(first_rad), np.sin(first_rad))
    factor = complex(np.cos(step_rad), np.sin(step_rad))
    for i in range(phasors.size):
        phasors[i] = phasor
        phasor *= factor


@fast_kernel
def _dc_leakage(cfo: float, leaks: Samples) -> None:
    """Fill each row with the FFT of a unit tone at −cfo, which is Dirichlet's kernel.

    Bin k of N gets exp(−jα) sin(α) / N × (cot β + j), where α = π N cfo and β = π (cfo + k / N).
    """
    size = leaks.shape[1]
    # The numerator has the period π in α, so α is reduced first, which keeps its precision.
    alpha = np.pi * (cfo * size - np.rint(cfo * size))
    numerator = complex(np.cos(alpha), -np.sin(alpha)) * (np.sin(alpha) / size)
    for k in range(size):
        beta = np.pi * (cfo + k / size)
        cosine = np.cos(beta)
        sine = np.sin(beta)
        value = numerator * complex(cosine / sine, 1.0) if abs(sine) > 1e-9 else 1 + 0j
        for row in range(leaks.shape[0]):
            leaks[row, k] = value


@fast_kernel
def _gather(
    grid: Samples, phases: Floats, slopes: Floats, subcarriers: Ints, factors: Samples, out: Samples
) -> None:
    """For subcarrier k of symbol m, write grid[m, k] × its factor × exp(−j (phases[m] + k slopes[m]))."""
    n_rows, width = out.shape[1:]
    angles = np.empty((n_rows, width))
    bins = np.empty(width, np.uint64)
    cell_factors = np.empty((n_rows, width), np.complex64)
    signed_bins = np.empty(width)
    for k in range(subcarriers.shape[0]):
        for i in range(width):
            bins[i] = subcarriers[k, i] + (grid.shape[1] if subcarriers[k, i] < 0 else 0)
            signed_bins[i] = subcarriers[k, i]
        for row in range(n_rows):
            phase = phases[row]
            slope = slopes[row]
            factor_row = min(row, factors.shape[1] - 1)
            for i in range(width):
                angles[row, i] = phase + slope * signed_bins[i]
            for i in range(width):
                out[k, row, i] = grid[row, bins[i]]
                cell_factors[row, i] = factors[k, factor_row, i]
        _turn_back(flat(out[k], np.complex64), flat(cell_factors, np.complex64), flat(angles, np.float64))


@fast_kernel
def _turn_back(cells: Samples, factors: Samples, angles: Floats) -> None:
    """Multiply by factors × exp(−j angles). As a flat loop, it vectorises however few cells a row has."""
    keep_apart()
    for i in range(cells.size):
        cosine, sine = cosine_and_sine(angles[i])
        cells[i] *= factors[i] * complex(cosine, -sine)


@fast_kernel
def _quietest_position(
    samples: Samples,
    timing: tuple[float, float],
    sizes: tuple[int, int, int, int],
    cfo_rotation: complex,
    dc_difference: complex,
) -> float:
    """Return the middle of the run of positions in which the prefix best matches the symbol's end.

    The mismatch at sample n is |x[n + fft_size] − cfo_rotation × x[n] − dc_difference|². Its mean over a run
    of w positions and M symbols has the upper bound mean × (1 + `_WINDOW_SIGMAS` / √(w M)). The runs are
    as wide as the prefix, half that, and so on.
    """
    n_symbols, n_positions, width, fft_size = sizes
    start, period = timing
    mismatches = np.empty((n_symbols, n_positions))
    totals = np.empty(n_symbols)
    n_used = 0
    for row in range(n_symbols):
        first = int(np.rint(start + row * period))
        if 0 <= first <= samples.size - fft_size - n_positions:
            prefix = samples[first:]
            symbol_end = samples[first + fft_size :]
            total = TINY
            symbol_mismatches = mismatches[n_used]
            for i in range(n_positions):
                difference = symbol_end[i] - prefix[i] * cfo_rotation - dc_difference
                symbol_mismatches[i] = difference.real**2 + difference.imag**2
                total += symbol_mismatches[i]
            totals[n_used] = total
            n_used += 1
    # The geometric mean is the usual total even among bursts, and no symbol may count for much more.
    mean_log_total = 0.0
    for row in range(n_used):
        mean_log_total += np.log(totals[row]) / n_used
    cumulative = np.zeros(n_positions + 1)
    max_total = _BURST_MISMATCH_RATIO * np.exp(mean_log_total)
    for row in range(n_used):
        weight = min(max_total / totals[row], 1.0) ** 2
        for i in range(n_positions):
            cumulative[i + 1] += weight * mismatches[row, i]
    for i in range(n_positions):
        cumulative[i + 1] += cumulative[i]
    lowest_bound = np.inf
    position = n_positions / 2
    while width >= 1:
        bound_factor = (1 + _WINDOW_SIGMAS / np.sqrt(width * n_used)) / width
        for i in range(n_positions - width + 1):
            bound = (cumulative[i + width] - cumulative[i]) * bound_factor
            if bound < lowest_bound:
                lowest_bound = bound
                position = i + width / 2
        width //= 2
    return position
